package metrics

import (
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ordaindb/ordain/internal/engine/governor"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

const vShardLabel = "vshard"

// GroupLabel returns the value of that label for a Raft group.
func GroupLabel(group uint16) string {
	switch group {
	case vshard.Sequencer:
		return "sequencer"
	case vshard.Metadata:
		return "metadata"
	}
	return strconv.Itoa(int(group))
}

// Sample is a node's state at a scrape.
type Sample struct {
	Serving, Full, Failed  bool
	InboxCalls, InboxBytes int
	Log                    wal.Stats
	Replicas               []Replica
	Classes                []governor.State
	Problems               []Problem
	Peers                  []Peer
	OldestHoldSeconds      float64
	Format                 int
	FinalizeDue            bool
}

// Problem is a status.Problem. File is the corrupt one, if there is one.
type Problem struct{ Kind, Group, File string }

// Peer is another member of the cluster.
type Peer struct {
	Address string
	Up      bool
}

// Replica is the state of one replica.
type Replica struct {
	Name string
	vshard.View
	HasLeader bool
	Store     lsm.Stats
}

// emit takes one figure. It is a counter if its name ends in _total.
type emit func(name, help string, value float64)

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (s *Sample) figures(emit emit) {
	emit("serving", "1 if the node can serve.", flag(s.Serving))
	emit("disk_full", "1 while writes are refused for lack of space.", flag(s.Full))
	emit("storage_failed", "1 once storage has failed.", flag(s.Failed))
	emit("oldest_hold_seconds", "Age of the oldest scan or backup that keeps old versions here.", s.OldestHoldSeconds)
	emit("format_version", "The database's active format version.", float64(s.Format))
	emit("finalize_due", "1 while the binary knows a newer format version than the active one.", flag(s.FinalizeDue))
	emit("inbox_depth", "Transactions admitted and not yet answered.", float64(s.InboxCalls))
	emit("inbox_bytes", "What those count toward the inbox's limit.", float64(s.InboxBytes))
	emit("wal_size_bytes", "Size of the log on disk.", float64(s.Log.Size))
	emit("wal_records_total", "Records appended to the log.", float64(s.Log.Records))
	emit("wal_batches_total", "Group commits.", float64(s.Log.Batches))
	emit("wal_record_bytes_total", "Bytes of the records appended.", float64(s.Log.Bytes))
	emit("wal_written_bytes_total", "Bytes written for them, after compression and padding.", float64(s.Log.WrittenBytes))
	emit("wal_io_uring", "1 if the log uses io_uring.", flag(s.Log.Backend == "io_uring"))
	emit("wal_direct_io", "1 if the log uses direct I/O.", flag(s.Log.Direct))
}

func (r *Replica) figures(emit emit) {
	emit("epochs_total", "Epochs applied.", float64(r.Epochs))
	emit("transactions_total", "Transactions executed.", float64(r.Transactions))
	emit("waiting_transactions", "Transactions that wait for a lock or another vShard.", float64(r.Waiting))
	emit("raft_leader", "1 if this replica leads.", flag(r.Leads))
	emit("raft_has_leader", "1 if the node can reach a leader.", flag(r.HasLeader))
	emit("raft_term", "The Raft term.", float64(r.Term))
	emit("raft_applied_index", "The last entry applied.", float64(r.Applied))
	emit("raft_checkpoint_index", "The entry that a restart would replay from.", float64(r.Checkpoint))
	emit("raft_snapshots_installed_total", "Snapshots installed.", float64(r.Snapshots))
	emit("replica_diverged", "1 if another replica's digest differs.", flag(r.Disputed))
	store := &r.Store
	emit("lsm_memtable_bytes", "Size of the memtables.", float64(store.MemtableBytes))
	emit("lsm_table_bytes", "Size of the tables.", float64(store.TableBytes))
	emit("lsm_tables", "Number of tables.", float64(store.Tables))
	emit("lsm_compaction_debt_bytes", "Bytes that compaction has yet to move.", float64(store.CompactionDebt))
	emit("lsm_flushes_total", "Memtables flushed.", float64(store.Flushes))
	emit("lsm_compactions_total", "Compactions done.", float64(store.Compactions))
	emit("lsm_write_amplification", "Bytes written to tables for each byte flushed.", store.WriteAmplification)
	emit("lsm_space_amplification", "Size of the tables over the estimated size of the live data.", store.SpaceAmplification)
	emit("lsm_cache_hits_total", "Blocks found in the cache.", float64(store.CacheHits))
	emit("lsm_cache_misses_total", "Blocks not found there.", float64(store.CacheMisses))
	emit("prefetch_keys_total", "Cold keys read ahead of execution.", float64(store.PrefetchedKeys))
	emit("prefetch_batches_total", "Batches of reads that fetched them.", float64(store.PrefetchBatches))
	emit("execution_disk_reads_total", "Declared keys that execution had to read from disk itself.", float64(store.UnprefetchedReads))
}

func classFigures(c *governor.State, emit emit) {
	emit("dependent_retries_total", "Retries after a misprediction.", float64(c.Retries))
	emit("dependent_circuit_state", "0 closed, 1 half-open, 2 open.", float64(c.Circuit))
	emit("dependent_backoff_seconds", "The wait before the last retry, or 0 after a success.", c.Backoff.Seconds())
}

// walk gives each figure of s to the emit that labelled returns for its labels.
func (s *Sample) walk(labelled func(names []string, values ...string) emit) {
	s.figures(labelled(nil))
	for i := range s.Replicas {
		r := &s.Replicas[i]
		if r.figures(labelled([]string{vShardLabel}, r.Name)); i == 0 {
			labelled(nil)("lsm_cache_bytes", "Size of the block cache, which the vShards share.", float64(r.Store.CacheBytes))
		}
	}
	for _, p := range s.Problems {
		file := strings.ToValidUTF8(p.File, "?")
		labelled([]string{"kind", "group", "file"}, p.Kind, p.Group, file)("problem", "1 while something keeps the node from doing its job.", 1)
	}
	for _, p := range s.Peers {
		labelled([]string{"peer"}, p.Address)("peer_up", "1 if this node hears the peer.", flag(p.Up))
	}
	for i := range s.Classes {
		c := &s.Classes[i]
		classFigures(c, labelled([]string{"tenant", "class"}, escape.String(c.Tenant), c.Name()))
	}
}

type collector struct {
	events []prometheus.Collector
	sample func() Sample
	descs  map[string]*prometheus.Desc
}

// Collector returns the collector of e and of what sample returns.
func (e *Events) Collector(sample func() Sample) prometheus.Collector {
	c := &collector{sample: sample, descs: map[string]*prometheus.Desc{},
		events: []prometheus.Collector{e.admissions, e.aborts, e.messages, e.messageBytes, e.epochTime, e.epochSize, e.execution, e.waiting}}
	one := Sample{Replicas: make([]Replica, 1), Classes: make([]governor.State, 1), Problems: make([]Problem, 1), Peers: make([]Peer, 1)}
	one.walk(func(names []string, _ ...string) emit {
		return func(name, help string, _ float64) { c.descs[name] = prometheus.NewDesc(prefix+name, help, names, nil) }
	})
	return c
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, event := range c.events {
		event.Describe(out)
	}
	for _, desc := range c.descs {
		out <- desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	for _, event := range c.events {
		event.Collect(out)
	}
	s := c.sample()
	s.walk(func(_ []string, values ...string) emit {
		return func(name, _ string, value float64) {
			kind := prometheus.GaugeValue
			if strings.HasSuffix(name, "_total") {
				kind = prometheus.CounterValue
			}
			out <- prometheus.MustNewConstMetric(c.descs[name], kind, value, values...)
		}
	})
}
