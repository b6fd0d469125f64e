package server

import (
	"bufio"
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

type backups struct {
	pb.UnimplementedBackupServiceServer
	db       *ordain.DB
	stopping context.Context
}

// backupCost is about what a backup holds: the engine's page, a frame before and
// after compression, and the compressor.
const backupCost = 2 * scanCost

// Backup holds one frame at a time: Send blocks while the client does not read.
func (b *backups) Backup(_ *pb.BackupRequest, stream grpc.ServerStreamingServer[pb.BackupResponse]) error {
	out := &backupStream{stream: stream, held: leaseOf(stream.Context())}
	if err := out.held.hold(forRows, backupCost); err != nil {
		return err
	}
	// A backup can take hours, so a server that stops does not wait for it.
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	defer context.AfterFunc(b.stopping, func() {
		cancel()
		out.held.end(errStopping)
	})()
	// The head waits for the first rows. A client that has had no byte can still
	// turn to another node, if this one cannot read them.
	buffered := bufio.NewWriter(out)
	_, err := b.db.Backup(ctx, buffered)
	if err == nil {
		err = buffered.Flush()
	}
	switch {
	case err == nil:
		return nil
	case b.stopping.Err() != nil:
		return errStopping
	case out.failure != nil:
		return out.failure
	default:
		return rpc.EncodeStatus(err)
	}
}

// backupPatience is how long a backup may go unread while others need its capacity.
// It is long, since much work is lost with one.
const backupPatience = 30 * time.Second

type backupStream struct {
	stream grpc.ServerStreamingServer[pb.BackupResponse]
	held   *lease
	// failure is the status of a failed send, which is no fault of the storage.
	failure error
}

func (s *backupStream) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, rpc.BatchSize) {
		// gRPC may keep a message after Send, and a Writer must not keep p.
		m := &pb.BackupResponse{Data: slices.Clone(chunk)}
		s.failure = s.held.await(backupPatience, func() error { return s.stream.Send(m) })
		if s.failure != nil {
			return 0, s.failure
		}
	}
	return len(p), nil
}
