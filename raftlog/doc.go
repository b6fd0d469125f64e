// Package raftlog runs many etcd/raft groups on one write-ahead log, so that
// one write commits for all of them. An entry is stored once: the WAL's record
// is the Raft log, and what a lagging follower needs is read back from there.
//
// A Log is safe for concurrent use. A Group is a step machine that belongs to
// one actor. Its owner feeds it ticks, messages and proposals, then calls
// Flush, which writes and sends what they caused and calls the Handler.
//
// # Invariants
//
//   - A vote, a request for one or an acknowledgement leaves only once the record
//     behind it is durable, and an entry is handed over only once it is durable
//     here and committed.
//   - Every record holds its group's whole hard state and says which entry it
//     follows, so any suffix of the WAL can be read by itself.
//   - A Mark names an entry that is in the log before it, and committed.
//   - The WAL is truncated only below what every group still needs.
//   - Elections are timed here, from the Runtime's randomness, because the
//     library's own cannot be seeded.
//
// The package is part of the engine and makes no promise of compatibility to
// importers.
package raftlog
