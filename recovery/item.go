package recovery

import "github.com/ordaindb/ordain/txn"

// Item is one line of a dump. Exactly one of its fields is set.
type Item struct {
	Segment     *Segment     `json:"segment,omitempty"`
	Batch       *Batch       `json:"batch,omitempty"`
	Entry       *Entry       `json:"entry,omitempty"`
	Transaction *Transaction `json:"transaction,omitempty"`
}

// Segment is a file of the log.
type Segment struct {
	File string `json:"file"`
	Size int64  `json:"size"`
}

// Batch is one write to a segment, with the records from First to Last.
type Batch struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	Size   int    `json:"size"`
	First  uint64 `json:"first"`
	Last   uint64 `json:"last"`
	// Compression is "none" or "s2".
	Compression string `json:"compression"`
	// BeyondDamage is set if some earlier part of the log cannot be read.
	BeyondDamage bool `json:"beyond_damage,omitzero"`
}

// Entry is one entry of a group's Raft log.
type Entry struct {
	// Position is that of the record that holds it.
	Position uint64 `json:"position"`
	Group    string `json:"group"`
	Index    uint64 `json:"index"`
	Term     uint64 `json:"term"`
	// Kind is "epoch" if it brings transactions, and otherwise "mail" (other
	// vShards' reads and acknowledgements), "tick", "leader" or "members".
	Kind string `json:"kind"`
	// Stamp is the leader's clock. The last two kinds have none.
	Stamp txn.Timestamp `json:"stamp,string,omitzero"`
}

// Transaction is one attempt at a transaction, as one group saw it. One that
// spans vShards appears for the sequencer and then for each of them.
type Transaction struct {
	// Position is that of the record that brought it to this group.
	Position uint64 `json:"position"`
	Group    string `json:"group"`
	// Epoch and Place are the Epoch and Position of its txn.Result. They are the
	// sequencer's if CrossShard is set.
	Epoch      uint64 `json:"epoch"`
	Place      uint32 `json:"place"`
	CrossShard bool   `json:"cross_shard,omitzero"`
	// Tenant and ID, the idempotency key, are written with escapes.
	Tenant string `json:"tenant,omitempty"`
	ID     string `json:"id,omitempty"`
	// Statements are its operations in the script language.
	Statements []string `json:"statements"`

	Outcome Outcome `json:"outcome"`
	// Timestamp is that of its commit.
	Timestamp txn.Timestamp `json:"timestamp,string,omitzero"`
	// Detail says why it did not commit, or why the outcome is in doubt.
	Detail string `json:"detail,omitempty"`
}

// Outcome says how a Transaction ended when the log was run again.
type Outcome string

// Only a Committed transaction has changed a key, and an Unknown one may have.
const (
	Committed Outcome = "committed"
	// Aborted: it ended by its own logic, or passed a limit.
	Aborted Outcome = "aborted"
	// Repeated: it was a retry, and was given the first attempt's result.
	Repeated Outcome = "repeated"
	// Refused: it was sent back, to be tried again.
	Refused Outcome = "refused"
	// Sequenced: the sequencer ordered it. The vShards have the outcome.
	Sequenced Outcome = "sequenced"
	// Waiting: where the log ends, it waits for another vShard.
	Waiting Outcome = "waiting"
	// Unknown: its entry could not be run again.
	Unknown Outcome = "unknown"
)
