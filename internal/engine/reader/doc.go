// Package reader serves the reads that do not go through a log: of one key
// (read.go), of a range (scan.go), and of everything, for a backup or a
// comparison of replicas (bulk.go, verify.go).
//
// A read of several vShards is a Snapshot, which merges their pages at one
// timestamp. Each page is a query. query.go finds a replica that can answer it,
// here or on a peer, and remote.go carries it there. holds.go keeps the versions
// that an open Snapshot needs, within limits.
//
// # Invariants
//
//   - A read moves no vShard's clock past the time that some clock has reached.
//   - Every query that is asked gets exactly one answer, if only a failure.
//
// # Ownership
//
// A Reader is safe for concurrent use, and a Snapshot is for one goroutine. The
// open queries and the holds each have a mutex.
package reader
