// Package vshard is one replica of one Raft group: its log, its calvin state
// machine and its LSM store. The sequencer and the cluster's metadata are replicas
// too (role.go), so checkpoints and snapshots work alike for all.
//
// # Ordering and applying
//
// A Replica is two actors, so that heartbeats, elections and hand-overs never wait
// for a transaction or for the store.
//
// The Raft actor (raftactor.go) orders. It owns the raftlog.Group, closes epochs
// when the batcher says so (batcher.go, propose.go), takes the messages of other
// groups into entries (exchange.go), streams snapshots, and publishes the View.
//
// The apply actor (applyactor.go) applies. It owns the Applier, which is the state
// machine and the writer's side of the store, and which the recovery tools use
// too. It prefetches (pipeline.go), applies (apply.go), takes checkpoints, sends
// the outbox, compares digests, and finds the timestamps of reads (query.go).
//
// Neither touches the other's state. They exchange orders and reports through two
// mailboxes (mailbox.go). The Raft actor runs an idle apply actor's work on its own
// task if that cannot take long, or if the group has no other member to keep
// waiting, so a lone caller pays for no hand-off.
//
// A Replica's exported methods are safe for concurrent use and, but for Close, Flush
// and Read, do not block. The inbox, the mailboxes and the View each have a mutex,
// under which nothing else is locked.
//
// # Invariants
//
//   - An entry's writes are in the store before the clock that shows them is
//     published, and that is before any outcome or message leaves.
//   - A checkpoint is taken between two entries.
//   - A replay never passes a mark with another digest (marks.go).
//   - A replica that has failed acknowledges nothing more, and begins to apply and
//     to send nothing more.
//
// The package is part of the engine and makes no promise of compatibility to
// importers.
package vshard
