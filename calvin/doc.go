// Package calvin orders and runs transactions deterministically. It does no
// I/O and reads no clock: a Scheduler or Sequencer is a pure function of the
// entries applied to it, which is what lets recovery, replication and the
// replay tool share one code path.
//
// The caller's duties, in order, for each entry of a Raft log:
//
//  1. Prepare it, as early as it likes, and fetch the Plan's Keys. Once the
//     entry before it is applied, it may Speculate on it.
//  2. Once it is committed, Apply it, in log order.
//  3. Make the writes visible, then hand out the outcomes and send the new
//     letters of its Outbox, again and again until they are acknowledged.
//
// Between two entries, AppendState is all that a checkpoint needs beside the
// stored data.
//
// # Invariants
//
//   - Locks are requested in log order and granted in that order.
//   - A commit's timestamp is above that of everything it read or overwrote.
//   - A result never depends on whether a dead version is still stored.
//   - Every participant of a group runs it on the same values, at the same
//     timestamp, so all reach the same outcomes and nobody votes.
//
// One goroutine at a time may use a Scheduler or Sequencer. The package is
// part of the engine and makes no promise of compatibility to importers.
package calvin
