// Package status describes the state of a node, for the embedded database,
// the client and the command line alike.
package status

// Report is the state of one node.
type Report struct {
	// Serving is true if the node can take reads and writes.
	Serving bool `json:"serving"`
	// Problem says why not.
	Problem string `json:"problem,omitempty"`
	// IO is the back end: "io_uring" or "sync". IOFallback says why io_uring
	// is not in use, if it was tried.
	IO         string `json:"io"`
	IOFallback string `json:"io_fallback,omitempty"`
	// DirectIO is true if the log bypasses the page cache. DirectIOFallback
	// says why it does not.
	DirectIO         bool   `json:"direct_io"`
	DirectIOFallback string `json:"direct_io_fallback,omitempty"`
	// LogBytes is the size of the log that a restart would read.
	LogBytes int64 `json:"log_bytes"`
	// VShards describes each vShard that has a replica on this node, in order.
	VShards []VShard `json:"vshards"`
	// Cluster is nil unless the node belongs to one.
	Cluster *Cluster `json:"cluster,omitempty"`
}

// VShard is the state of one vShard's replica on the reporting node.
type VShard struct {
	ID int `json:"id"`
	// Applied is the index of the last log entry applied, and Checkpoint that
	// of the last one that a restart need not run again.
	Applied    uint64 `json:"applied"`
	Checkpoint uint64 `json:"checkpoint"`
	// Digest sums up every write up to Applied, in hexadecimal.
	Digest string `json:"digest"`
	// Epochs and Transactions count what was applied since the node started.
	Epochs       uint64 `json:"epochs"`
	Transactions uint64 `json:"transactions"`
	// Waiting counts the transactions that wait for a lock or another vShard.
	Waiting int `json:"waiting"`

	MemtableBytes      int64   `json:"memtable_bytes"`
	TableBytes         int64   `json:"table_bytes"`
	Tables             int     `json:"tables"`
	Flushes            uint64  `json:"flushes"`
	Compactions        uint64  `json:"compactions"`
	WriteAmplification float64 `json:"write_amplification"`
	SpaceAmplification float64 `json:"space_amplification"`
	// PrefetchedKeys counts keys read from tables ahead of execution, and
	// ExecutionReads those that execution had to read itself.
	PrefetchedKeys uint64 `json:"prefetched_keys"`
	ExecutionReads uint64 `json:"execution_reads"`
}

// Cluster is a cluster as one of its nodes sees it.
type Cluster struct {
	ID string `json:"id"`
	// Self is the reporting node, or 0 if it has been removed.
	Self     int `json:"self"`
	VShards  int `json:"vshards"`
	Replicas int `json:"replicas"`
	// Async is true if one node acknowledges alone.
	Async  bool    `json:"async"`
	Nodes  []Node  `json:"nodes"`
	Groups []Group `json:"groups"`
}

// Node is one member of a cluster.
type Node struct {
	ID      int    `json:"id"`
	Address string `json:"address"`
	// Up is true if the reporting node hears it.
	Up bool `json:"up"`
	// Leaving, Full and Failed: it is being removed; its disk is full; its
	// storage has failed.
	Leaving bool `json:"leaving,omitempty"`
	Full    bool `json:"full,omitempty"`
	Failed  bool `json:"failed,omitempty"`
}

// Group is one Raft group: a vShard, the sequencer or the metadata.
type Group struct {
	Name string `json:"name"`
	// Leader is a node, or 0 if none is known.
	Leader int `json:"leader"`
	// Term is the leader's. It rises with every election.
	Term uint64 `json:"term"`
	// Waiting counts the transactions that wait at the leader.
	Waiting int `json:"waiting"`
	// Moving is true while its replicas are not yet where they belong.
	Moving   bool      `json:"moving,omitempty"`
	Replicas []Replica `json:"replicas"`
}

// Replica is one member of a Group.
type Replica struct {
	Node int `json:"node"`
	// Applied is the index of its last entry, and Lag how far that is behind
	// the group's highest. Neither is known if its node is Down.
	Applied uint64 `json:"applied"`
	Lag     uint64 `json:"lag"`
	Down    bool   `json:"down,omitempty"`
	// Learner is true for a read replica, which has no vote.
	Learner bool `json:"learner,omitempty"`
	// Diverged is true if it has seen another replica's digest differ.
	Diverged bool `json:"diverged,omitempty"`
}
