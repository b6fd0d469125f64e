// Package governor limits the retries of dependent transactions.
//
// The keys of a dependent transaction are predicted by a read before it runs.
// If it needs other keys by the time it runs, it is mispredicted and has to be
// tried again. The governor decides whether, and after what wait. It has a
// backoff and a circuit breaker for each Class of transactions, and a budget of
// retries for each tenant. docs/transactions.md has the numbers.
//
// Invariants:
//   - Tenants share no circuit and no budget, so one cannot get another refused.
//   - At most maxClasses classes are tracked. The least recently used is dropped.
//
// The package starts no goroutine and reads no clock: callers pass the time. One
// mutex guards a Governor.
package governor
