package rpc

import (
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/format"
)

// EncodeReport returns r as a message.
func EncodeReport(r status.Report) *pb.StatusResponse {
	return &pb.StatusResponse{
		Serving: r.Serving, Problem: text(r.Problem),
		Io: r.IO, IoFallback: text(r.IOFallback),
		DirectIo: r.DirectIO, DirectIoFallback: text(r.DirectIOFallback),
		LogBytes: r.LogBytes, Vshards: each(r.VShards, encodeVShard), Cluster: encodeCluster(r.Cluster),
		Problems: each(r.Problems, encodeProblem), Holds: each(r.Holds, encodeHold), Format: encodeFormat(r.Format),
	}
}

// DecodeReport undoes EncodeReport.
func DecodeReport(m *pb.StatusResponse) status.Report {
	return status.Report{
		Serving: m.Serving, Problem: m.Problem,
		IO: m.Io, IOFallback: m.IoFallback,
		DirectIO: m.DirectIo, DirectIOFallback: m.DirectIoFallback,
		LogBytes: m.LogBytes, VShards: each(m.Vshards, decodeVShard), Cluster: decodeCluster(m.Cluster),
		Problems: each(m.Problems, decodeProblem), Holds: each(m.Holds, decodeHold), Format: decodeFormat(m),
	}
}

func encodeFormat(f status.Format) *pb.StatusResponse_Format {
	return &pb.StatusResponse_Format{Active: int64(f.Active), Newest: int64(f.Newest), FinalizeDue: f.FinalizeDue}
}

func decodeFormat(m *pb.StatusResponse) status.Format {
	if f := m.Format; f != nil {
		return status.Format{Active: int(f.Active), Newest: int(f.Newest), FinalizeDue: f.FinalizeDue}
	}
	// The first release sends none, and knows no other version.
	f := status.Format{Newest: int(format.V1)}
	if holdsDatabase := len(m.Vshards) > 0 || m.Cluster != nil; holdsDatabase {
		f.Active = int(format.V1)
	}
	return f
}

func encodeProblem(p status.Problem) *pb.StatusResponse_Problem {
	return &pb.StatusResponse_Problem{Kind: p.Kind, Group: p.Group, Cause: text(p.Cause), Next: text(p.Next)}
}

func decodeProblem(m *pb.StatusResponse_Problem) status.Problem {
	return status.Problem{Kind: m.Kind, Group: m.Group, Cause: m.Cause, Next: m.Next}
}

func encodeHold(h status.Hold) *pb.StatusResponse_Hold {
	return &pb.StatusResponse_Hold{
		Holder: text(h.Holder), Tenant: text(h.Tenant), Timestamp: h.Timestamp,
		AgeSeconds: h.AgeSeconds, IdleSeconds: h.IdleSeconds,
	}
}

func decodeHold(m *pb.StatusResponse_Hold) status.Hold {
	return status.Hold{
		Holder: m.Holder, Tenant: m.Tenant, Timestamp: m.Timestamp,
		AgeSeconds: m.AgeSeconds, IdleSeconds: m.IdleSeconds,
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

func encodeCluster(c *status.Cluster) *pb.ClusterStatus {
	if c == nil {
		return nil
	}
	node := func(n status.Node) *pb.ClusterStatus_Node {
		return &pb.ClusterStatus_Node{Id: int64(n.ID), Address: text(n.Address), Up: n.Up,
			Leaving: n.Leaving, Full: n.Full, Failed: n.Failed, Stalled: n.Stalled, NewestFormat: int64(n.NewestFormat)}
	}
	replica := func(r status.Replica) *pb.ClusterStatus_Replica {
		return &pb.ClusterStatus_Replica{Node: int64(r.Node), Applied: r.Applied, Lag: r.Lag,
			Down: r.Down, Learner: r.Learner, Diverged: r.Diverged, Failed: r.Failed}
	}
	group := func(g status.Group) *pb.ClusterStatus_Group {
		return &pb.ClusterStatus_Group{Name: g.Name, Leader: int64(g.Leader), Term: g.Term,
			Waiting: int64(g.Waiting), Moving: g.Moving, Replicas: each(g.Replicas, replica)}
	}
	return &pb.ClusterStatus{
		Id: c.ID, Self: int64(c.Self), Vshards: int64(c.VShards), Replicas: int64(c.Replicas), Async: c.Async,
		Nodes: each(c.Nodes, node), Groups: each(c.Groups, group),
	}
}

func decodeCluster(m *pb.ClusterStatus) *status.Cluster {
	if m == nil {
		return nil
	}
	node := func(m *pb.ClusterStatus_Node) status.Node {
		return status.Node{ID: int(m.Id), Address: m.Address, Up: m.Up,
			Leaving: m.Leaving, Full: m.Full, Failed: m.Failed, Stalled: m.Stalled, NewestFormat: int(m.NewestFormat)}
	}
	replica := func(m *pb.ClusterStatus_Replica) status.Replica {
		return status.Replica{Node: int(m.Node), Applied: m.Applied, Lag: m.Lag,
			Down: m.Down, Learner: m.Learner, Diverged: m.Diverged, Failed: m.Failed}
	}
	group := func(m *pb.ClusterStatus_Group) status.Group {
		return status.Group{Name: m.Name, Leader: int(m.Leader), Term: m.Term,
			Waiting: int(m.Waiting), Moving: m.Moving, Replicas: each(m.Replicas, replica)}
	}
	return &status.Cluster{
		ID: m.Id, Self: int(m.Self), VShards: int(m.Vshards), Replicas: int(m.Replicas), Async: m.Async,
		Nodes: each(m.Nodes, node), Groups: each(m.Groups, group),
	}
}
