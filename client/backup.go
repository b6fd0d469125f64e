package client

import (
	"context"
	"io"

	"google.golang.org/grpc"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/backup"
)

// BackupInfo describes a backup. It is the same type as ordain.BackupInfo.
type BackupInfo = backup.Info

// Backup writes the whole database to w as of one timestamp, and checks it on
// the way. Writers go on meanwhile. It needs an administrator's credential.
//
// If its node fails after the first byte, the error is txn.ErrUnavailable, and
// the next call goes to another. recovery.Restore refuses what a failed call wrote.
func (c *Client) Backup(ctx context.Context, w io.Writer) (BackupInfo, error) {
	s, failure := openStream(ctx, c, destination{}, func(ctx context.Context, n *node) (grpc.ServerStreamingClient[pb.BackupResponse], error) {
		return pb.NewBackupServiceClient(n.conn).Backup(ctx, &pb.BackupRequest{})
	})
	if failure != nil {
		return BackupInfo{}, failure
	}
	defer s.cancel()
	in := &download{stream: s, out: w}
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
	stream *replyStream[pb.BackupResponse]
	out    io.Writer
	unread []byte
}

func (d *download) Read(p []byte) (int, error) {
	for len(d.unread) == 0 {
		response, failure := d.stream.next()
		if failure != nil {
			return 0, failure
		}
		if response == nil {
			return 0, io.EOF
		}
		if _, err := d.out.Write(response.Data); err != nil {
			return 0, backup.WriteFailure(err)
		}
		d.unread = response.Data
	}
	n := copy(p, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}
