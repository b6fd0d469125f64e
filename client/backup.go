package client

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/backup"
)

// BackupInfo describes a backup. It is the same type as ordain.BackupInfo.
type BackupInfo = backup.Info

// Backup writes the whole database to w as of one timestamp, and checks it on
// the way. Writers go on meanwhile. It needs an administrator's credential.
//
// If the connection breaks after the first byte, the error is
// txn.ErrUnavailable. recovery.Restore refuses what a failed call wrote.
func (c *Client) Backup(ctx context.Context, w io.Writer) (BackupInfo, error) {
	streaming, cancel := context.WithCancel(ctx)
	defer cancel()
	in := &download{client: c, ctx: ctx, out: w}
	first, failure := ask(ctx, c, destination{}, func(attempt context.Context, n *node) (first *pb.BackupResponse, err error) {
		// The stream outlives the attempt, but only once it has begun to answer.
		ctx, cancel := context.WithCancel(streaming)
		detach := context.AfterFunc(attempt, cancel)
		if in.stream, err = pb.NewBackupServiceClient(n.conn).Backup(ctx, &pb.BackupRequest{}); err == nil {
			first, err = in.stream.Recv()
		}
		if !detach() {
			return nil, status.FromContextError(attempt.Err()).Err()
		}
		return first, err
	})
	if failure != nil {
		return BackupInfo{}, failure
	}
	if err := in.take(first); err != nil {
		return BackupInfo{}, err
	}
	r, err := backup.NewReader(in, "the server's backup")
	if err == nil {
		err = r.Each(func(backup.Row) error { return nil })
	}
	if err != nil {
		return BackupInfo{}, err
	}
	return r.Info(), nil
}

// download reads a backup from a stream, and copies what arrives to out.
type download struct {
	client *Client
	ctx    context.Context
	stream grpc.ServerStreamingClient[pb.BackupResponse]
	out    io.Writer
	unread []byte
}

func (d *download) Read(p []byte) (int, error) {
	for len(d.unread) == 0 {
		response, err := d.stream.Recv()
		if errors.Is(err, io.EOF) {
			return 0, io.EOF
		} else if err != nil {
			return 0, d.client.readFailure(d.ctx, err)
		}
		if err := d.take(response); err != nil {
			return 0, err
		}
	}
	n := copy(p, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}

func (d *download) take(response *pb.BackupResponse) error {
	if _, err := d.out.Write(response.Data); err != nil {
		return backup.WriteFailure(err)
	}
	d.unread = response.Data
	return nil
}
