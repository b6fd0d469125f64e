package rpc

import (
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/status"
)

// EncodeReport returns r as a message.
func EncodeReport(r status.Report) *pb.StatusResponse {
	return &pb.StatusResponse{
		Serving: r.Serving, Problem: text(r.Problem),
		Io: r.IO, IoFallback: text(r.IOFallback),
		DirectIo: r.DirectIO, DirectIoFallback: text(r.DirectIOFallback),
		LogBytes: r.LogBytes, Vshards: each(r.VShards, encodeVShard),
	}
}

// DecodeReport undoes EncodeReport.
func DecodeReport(m *pb.StatusResponse) status.Report {
	return status.Report{
		Serving: m.Serving, Problem: m.Problem,
		IO: m.Io, IOFallback: m.IoFallback,
		DirectIO: m.DirectIo, DirectIOFallback: m.DirectIoFallback,
		LogBytes: m.LogBytes, VShards: each(m.Vshards, decodeVShard),
	}
}

func encodeVShard(v status.VShard) *pb.VShardStatus {
	return &pb.VShardStatus{
		Id: uint32(v.ID), Applied: v.Applied, Checkpoint: v.Checkpoint, Digest: v.Digest,
		Epochs: v.Epochs, Transactions: v.Transactions, Waiting: int64(v.Waiting),
		MemtableBytes: v.MemtableBytes, TableBytes: v.TableBytes, Tables: int64(v.Tables),
		Flushes: v.Flushes, Compactions: v.Compactions,
		WriteAmplification: v.WriteAmplification, SpaceAmplification: v.SpaceAmplification,
		PrefetchedKeys: v.PrefetchedKeys, ExecutionReads: v.ExecutionReads,
	}
}

func decodeVShard(m *pb.VShardStatus) status.VShard {
	return status.VShard{
		ID: int(m.Id), Applied: m.Applied, Checkpoint: m.Checkpoint, Digest: m.Digest,
		Epochs: m.Epochs, Transactions: m.Transactions, Waiting: int(m.Waiting),
		MemtableBytes: m.MemtableBytes, TableBytes: m.TableBytes, Tables: int(m.Tables),
		Flushes: m.Flushes, Compactions: m.Compactions,
		WriteAmplification: m.WriteAmplification, SpaceAmplification: m.SpaceAmplification,
		PrefetchedKeys: m.PrefetchedKeys, ExecutionReads: m.ExecutionReads,
	}
}
