// Package wal is a write-ahead log with group commit.
//
// Records are numbered from 1 without gaps. They are written in block-aligned
// batches over segment files that were filled beforehand, with direct, synced
// writes, several at once. A control file says which segments make up the log.
// docs/wal.md has the format and the rules of recovery.
//
// # Invariants
//
//   - A record is acknowledged, or readable, only once it and all before it
//     are durable.
//   - A block that holds an acknowledged batch never gets other contents until
//     its segment has been truncated.
//   - A segment is in the control file before a batch is written to it, and is
//     out of it before its file is renamed or removed.
//   - After a failed write or sync, nothing is acknowledged and no change to a
//     file is begun.
//
// # Tasks and locks
//
// Work runs as tasks on a runtime, and dispatch starts whichever can run:
// writers (write.go), of which one at a time cuts a batch off the queue; one
// task that runs callbacks (append.go); and one segment manager, which prepares
// and recycles segments and writes the control file (manager.go). An Append that
// finds the log idle can be its own writer.
//
// Log.mu guards all state, and is never held across I/O, a wait or a callback.
package wal
