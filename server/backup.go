package server

import (
	"context"
	"slices"

	"google.golang.org/grpc"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/rpc"
)

type backups struct {
	pb.UnimplementedBackupServiceServer
	db       *ordain.DB
	stopping context.Context
}

// Backup holds one frame at a time: Send blocks while the client does not read.
func (b *backups) Backup(_ *pb.BackupRequest, stream grpc.ServerStreamingServer[pb.BackupResponse]) error {
	// A backup can take hours, so a server that stops does not wait for it.
	ctx, cancel := context.WithCancel(stream.Context())
	defer cancel()
	defer context.AfterFunc(b.stopping, cancel)()
	switch _, err := b.db.Backup(ctx, backupStream{stream}); {
	case err == nil:
		return nil
	case b.stopping.Err() != nil:
		return errStopping
	default:
		return rpc.EncodeStatus(err)
	}
}

type backupStream struct {
	stream grpc.ServerStreamingServer[pb.BackupResponse]
}

func (s backupStream) Write(p []byte) (int, error) {
	for chunk := range slices.Chunk(p, rpc.BatchSize) {
		// gRPC may keep a message after Send, and a Writer must not keep p.
		if err := s.stream.Send(&pb.BackupResponse{Data: slices.Clone(chunk)}); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}
