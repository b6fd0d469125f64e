// Package recovery inspects, replays, salvages, backs up and restores the data
// directory of a node that is not running. docs/recovery.md says when to use
// which.
//
// Verify, Check and Dump read. Replay, Repair and Restore write a new database,
// and Backup a stream. All errors are *txn.Error.
//
// # Invariants
//
//   - No function changes a byte of its input. It holds the directory's lock, so
//     it is refused while a node runs there, and keeps one from starting.
//   - A new database is a single node with an identity of its own. It cannot vote
//     in the cluster that its input came from.
//   - The log runs through the vshard.Applier that a node uses.
//   - Its NODE file is written last, so what was interrupted does not open.
//   - A cross-shard transaction is in an output whole or not at all, unless
//     Repair reports otherwise.
//
// Memory is two budgets of 64 MiB, what the node had not flushed, and about 40
// bytes for each entry in the log. All work is done on the caller's goroutine,
// but for flushes and compactions of the output.
package recovery
