// Package vfs is the engine's only way to the disk.
//
// NewOS gives the real file system, on io_uring or on plain system calls. The
// two back ends differ only in how a read, a write or a sync reaches the
// kernel, so each opens the other's files. Package memfs is a third, for
// tests, that can lose power.
//
// Callers name files by path. The real file system keeps each locked or pinned
// directory open, and finds the paths beneath it from that descriptor, so an
// open database never strays into another directory. Patient wraps any of them,
// and waits out a shortage of descriptors.
//
// Every call blocks its caller. No lock is held across I/O: a file counts its
// users instead, so that its descriptor outlives a call that races with Close.
// Only ReadBatch on plain system calls starts goroutines, and it waits for them.
package vfs
