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
	// VShards describes each vShard, in order.
	VShards []VShard `json:"vshards"`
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
