// Package uring runs reads, writes and syncs through Linux's io_uring.
//
// A call takes a ring from a bounded Pool, submits its requests and waits for
// them in the same system call. So the package starts no goroutine, and a
// completion wakes the thread that wants it.
//
// Invariants:
//   - A ring has one user at a time, and is empty whenever it is in the pool.
//   - The user stays on its OS thread until all its completions have arrived,
//     because the kernel cancels the requests of a thread that exits.
//   - A buffer is pinned for as long as the kernel may touch it.
//
// Pool.mu guards the set of idle rings and is never held while one is in use.
// On other systems than Linux the package is empty.
package uring
