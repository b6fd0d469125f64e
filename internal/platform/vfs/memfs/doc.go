// Package memfs is a file system in memory that can lose power, fill up and
// fail, for tests.
//
// It keeps what a reader sees apart from what is durable. Crash returns a
// state between the two that a seed picks, as harsh as the vfs contract
// allows. The package starts no goroutine and is deterministic.
//
// Pages are immutable and page tables are copied on their first change, so a
// Crash or a Clone costs little. FS.mu guards everything of one FS, and is not
// held while the hook runs.
package memfs
