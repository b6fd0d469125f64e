package status

// Report is the state of one node.
type Report struct {
	// Serving is true if the node can take reads and writes.
	Serving bool `json:"serving"`
	// Problem says why not: it is the first of Problems, as one text.
	Problem string `json:"problem,omitempty"`
	// Problems lists all that keeps the node from doing its job, the gravest first.
	Problems []Problem `json:"problems,omitempty"`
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
	// Format has the version in which the database is stored.
	Format Format `json:"format"`
	// VShards describes each vShard that has a replica on this node, in order.
	VShards []VShard `json:"vshards"`
	// Holds lists the oldest of the scans that keep old versions from being dropped.
	Holds []Hold `json:"holds,omitempty"`
	// Cluster is nil unless the node belongs to one.
	Cluster *Cluster `json:"cluster,omitempty"`
}

// Format says in which version a database writes its files and its log.
type Format struct {
	// Active is that version, or 0 if the node holds no database.
	Active int `json:"active"`
	// Newest is the highest version that the reporting node's binary knows.
	Newest int `json:"newest"`
	// FinalizeDue is true while Active is below Newest. `ordain cluster finalize`
	// raises it, once every member runs a binary that knows Newest.
	FinalizeDue bool `json:"finalize_due"`
}

// Problem is one thing that keeps a node from doing its job.
type Problem struct {
	// Kind is one of the constants below, and a label of the metric ordain_problem.
	Kind string `json:"kind"`
	// Group names the Raft group, if the problem is that of one alone.
	Group string `json:"group,omitempty"`
	// Cause says what is wrong, and Next what an operator should do about it.
	Cause string `json:"cause"`
	Next  string `json:"next"`
}

// The kinds of Problem.
const (
	// StorageFailed: a write or sync of the log has failed, for good.
	StorageFailed = "storage_failed"
	// NotMember: the node is empty, or was removed from its cluster.
	NotMember = "not_member"
	// ReplicaFailed: one replica has stopped, or has found a corrupt table.
	ReplicaFailed = "replica_failed"
	// Diverged: a replica's data differs from its peers'.
	Diverged = "diverged"
	// DiskFull: only reads and deletes are taken.
	DiskFull = "disk_full"
	// Shortage: storage waits for file descriptors, memory or threads.
	Shortage = "shortage"
	// DiskStalled: the disk hangs, or is too slow to be of use.
	DiskStalled = "disk_stalled"
	// ReplicaStuck: one replica does not get on, as in a procedure that never returns.
	ReplicaStuck = "replica_stuck"
	// NoLeader: the node reaches no leader of a group.
	NoLeader = "no_leader"
)

// Hold is a scan or a backup that keeps old versions from being dropped.
type Hold struct {
	// Holder is "scan", "backup" or "verify", or names the peer that has one open.
	Holder string `json:"holder"`
	Tenant string `json:"tenant,omitempty"`
	// Timestamp is what it reads at.
	Timestamp uint64 `json:"timestamp"`
	// AgeSeconds is how long it has been open, and IdleSeconds how long ago it
	// last took a row, if it is on this node.
	AgeSeconds  float64 `json:"age_seconds"`
	IdleSeconds float64 `json:"idle_seconds"`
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
	// Stalled is true while its disk hangs or is too slow.
	Stalled bool `json:"stalled,omitempty"`
	// NewestFormat is the highest format version that its binary knows, or 0 if
	// the reporting node cannot tell.
	NewestFormat int `json:"newest_format"`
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
	// Diverged is true if it serves nothing because its digest differs from
	// those of other replicas.
	Diverged bool `json:"diverged,omitempty"`
	// Failed is true if it has stopped, is corrupt or is stuck. Its node's status says why.
	Failed bool `json:"failed,omitempty"`
}
