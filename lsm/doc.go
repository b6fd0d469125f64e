// Package lsm is a multi-version, ordered key-value store without a log.
//
// One writer adds versions to a memtable and now and then calls Checkpoint,
// which makes them durable together with an opaque state, such as a position
// in the caller's log. After a crash the store is exactly its last durable
// checkpoint. Any goroutine reads at any timestamp from the GC threshold on.
// Older versions may be garbage-collected. The API calls that threshold the
// horizon. docs/lsm.md has the design and the formats.
//
// # Invariants
//
//   - A key's versions get older from the active memtable through the frozen
//     ones, the runs of level 0 and the deeper levels. So the first place that
//     has a visible version has the right one. Tables that share a key within
//     a run are always compacted together.
//   - Only the GC threshold of a durable checkpoint lets a version be dropped.
//   - A table is removed only after a manifest without it is durable and no
//     reader pins it. After a failed sync nothing is written or removed.
//   - Memtable chunks and cached blocks are never reused, so a slice of one
//     stays valid for as long as it is held.
//
// # Tasks and locks
//
// The writer owns the active memtable and the open Prefetches. Readers load an
// immutable view and lock nothing unless a block is missing, they meet dead
// keys, or a long scan leaves a table. A store runs at most one flush, one
// compaction and one sweep of obsolete files, each as a task on its Runtime,
// and none of them waits for another: they queue their edits, and whichever
// came first writes the manifests.
//
// Store.mu guards the background state and the replacement of the view. The
// mutexes of the Budget, its block cache, its descriptors and a store's dead
// spans are leaves. None is held across I/O.
package lsm
