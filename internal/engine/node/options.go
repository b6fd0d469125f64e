package node

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/txn"
)

const (
	defaultMemory    = 1 << 30
	minMemory        = 8 << 20
	defaultEpoch     = 20 * time.Millisecond
	defaultRetention = 5 * time.Minute
)

// Settings are what users choose. The root package's Options describe them,
// and convert to them.
type Settings struct {
	VShards    int
	Memory     int64
	IO         string
	Epoch      time.Duration
	Retention  time.Duration
	NoPrefetch bool
	Procedures []txn.Procedure
	CrossShard txn.CrossShard
	Logger     *slog.Logger
	Metrics    prometheus.Registerer
	ReadOnly   bool
}

// Options configure a Node. A zero field has its default.
type Options struct {
	Settings

	// Network makes this a node of a cluster: with an empty directory it waits
	// to be initialised or added. Address is where the others reach it, and
	// Peers are the nodes that Init makes a cluster of.
	Network frame.Network
	Address string
	Peers   []string

	// FS and Runtime replace the disk and the scheduler. They are not closed.
	FS      vfs.FS
	Runtime sched.Runtime
	// These let tests reach rare paths with little data.
	MemtableSize, TableSize, SegmentSize int64
	// LogSize is the size of the WAL at which its older half is freed.
	LogSize int64
	// Headroom is the free space below which only deletes are taken.
	Headroom      int64
	NoCompression bool
	Limits        exec.Limits
	// NoSpeculation makes a leader wait for the commit before it executes.
	NoSpeculation bool
	// Format is the version at which a new database starts: the newest by default.
	Format format.Version
}

func (o *Options) complete() error {
	switch {
	case o.VShards < 0 || o.VShards > cluster.MaxVShards:
		return errs.Newf(txn.ErrInvalidArgument, "%d vShards were asked for, and a database has 1 to %d", o.VShards, cluster.MaxVShards)
	case o.Memory != 0 && o.Memory < minMemory:
		return errs.Newf(txn.ErrInvalidArgument, "the memory budget is %d bytes, and the least is %d MiB", o.Memory, minMemory>>20)
	case o.Epoch < 0 || o.Retention < 0:
		return errs.Newf(txn.ErrInvalidArgument, "the epoch and the retention cannot be negative")
	case o.CrossShard > txn.BestEffortNonAtomic:
		return errs.Newf(txn.ErrInvalidArgument, "the cross-shard mode %d is unknown", o.CrossShard)
	case o.IO != "" && o.IO != "auto" && o.IO != "uring" && o.IO != "sync":
		return errs.Newf(txn.ErrInvalidArgument, "the I/O back end %q is none of auto, uring and sync", o.IO)
	case o.ReadOnly && o.Network != nil:
		return errs.Newf(txn.ErrInvalidArgument, "a node of a cluster cannot be read-only, since it has to store what its peers send")
	}
	o.Memory = cmp.Or(o.Memory, defaultMemory)
	o.Format = cmp.Or(o.Format, format.Newest)
	o.Epoch = cmp.Or(o.Epoch, defaultEpoch)
	o.Retention = cmp.Or(o.Retention, defaultRetention)
	o.LogSize = cmp.Or(o.LogSize, min(max(o.Memory/2, 32<<20), 256<<20))
	o.SegmentSize = cmp.Or(o.SegmentSize, o.LogSize/8)
	o.Headroom = cmp.Or(o.Headroom, min(max(o.Memory/8, 16<<20), 64<<20))
	o.Limits = cmp.Or(o.Limits, exec.DefaultLimits())
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	return nil
}

// The shares of the memory budget.

func (o *Options) storeBytes() int64 { return o.Memory / 8 * 7 }

func (o *Options) queueBytes() int { return int(min(max(o.Memory/32, txn.MaxSize), 64<<20)) }

func (o *Options) cacheBytes(groups int) int {
	return min(max(int(o.Memory)/32/groups, 32<<10), 8<<20)
}
