// Package calvin orders transactions, locks their keys, and exchanges reads
// between vShards. Package exec runs each one. Neither does I/O or reads a
// clock: a Scheduler or Sequencer is a pure function of the entries applied to
// it, which lets recovery, replication and the replay tool share one code path.
//
// The caller's duties, in order, for each entry of a Raft log:
//
//  1. Prepare it, as early as it likes, and fetch the Plan's Keys. Once the
//     entry before it is applied, it may Speculate on it.
//  2. Once it is committed, Apply it, in log order.
//  3. Make the writes visible, then hand out the outcomes and send the new
//     messages of its Outbox, again and again until they are acknowledged.
//
// Between two entries, AppendState is all that a checkpoint needs beside the
// stored data.
//
// # Across vShards
//
// The Sequencer splits an epoch into conflict batches: transactions that conflict,
// directly or through others. It sends each vShard a sub-batch, with the conflict
// batches that involve it. The vShard's Scheduler locks its keys for each, sends
// their values to the other participants as remote reads, and waits for theirs.
// Then every participant runs the whole batch, and keeps the writes to its own
// keys. The files in testdata show this step by step.
//
// # Invariants
//
//   - Locks are requested in log order and granted in that order.
//   - A commit's timestamp is above that of everything it read or overwrote.
//   - A result never depends on whether a dead version is still stored.
//   - Every participant of a conflict batch runs it on the same values, at the
//     same timestamp and under the same rules, so all reach the same outcomes and
//     nobody votes.
//   - Every transaction that an entry brings either has an outcome or waits.
//   - Until a machine has applied something of version 2, its messages and its
//     state have the bytes of version 1.
//
// Bad bytes in an entry or a state give an error. A broken invariant is a bug
// here, and panics.
//
// One goroutine at a time may use a Scheduler or Sequencer. The package is
// part of the engine and makes no promise of compatibility to importers.
package calvin

// assert panics unless an invariant holds. No input may be able to break it.
func assert(holds bool, invariant string) {
	if !holds {
		panic("a bug in Ordain: it should hold that " + invariant)
	}
}
