// Package vshard is one replica of one group: its Raft log, its calvin machine
// and its LSM store, wired together. The sequencer and the cluster's metadata
// are replicas too, so checkpoints and snapshots work alike for all.
//
// A transaction's way through the files: inbox.go gathers it into an epoch and
// proposes that; apply.go prefetches its keys while the log is written, and
// applies it once committed; mail.go carries letters to other groups;
// checkpoint.go lets the log go. Reads take query.go and never touch the log.
//
// # Ownership
//
// A Replica is an actor. Its exported methods are safe for concurrent use and,
// but for Close and Read, do not block. Everything else runs on the actor,
// which hands slow I/O to tasks. The inbox and the View each have a mutex.
//
// # Invariants
//
//   - An entry's writes are in the store before the clock that shows them is
//     published, and that is before any outcome or letter leaves.
//   - A checkpoint is taken between two entries.
//   - A replica that has failed applies, sends and acknowledges nothing more.
//
// The package is part of the engine and makes no promise of compatibility to
// importers.
package vshard
