// Package exec is the interpreter: it runs one transaction whose locks are held,
// and encodes its reply. Which transaction runs when is decided by package calvin.
//
// The caller gives an Executor a Txn, a Cell for each key that the code mentions,
// the Rules and the commit timestamp. Run changes the cells, and the caller then
// stores the Changes. Predict runs a transaction in the same way to find the keys
// that its code does not spell out.
//
// # Invariants
//
//   - An outcome is a function of the Txn, the live values, the Rules and the
//     timestamp. What it is under one version of the Rules never changes, since
//     old log entries replay for ever.
//   - A transaction that aborts changes no cell but that of its deduplication entry.
//   - A transaction touches only the keys and ranges that it mentions or declares.
//   - Whatever may differ between replicas (a failure of storage, a missing
//     procedure, a bug) is reported by Err, and is never a transaction's Status.
//
// One goroutine at a time may use an Executor. Several may run side by side on
// loaded cells if none writes what another uses. Procedures may be shared.
package exec
