// Package cluster describes which nodes make up a database, where its replicas
// belong, and which format version is active. It does no I/O.
//
// Invariants:
//   - A Map that is shared never changes. A change is made on its Next.
//   - No node ID or replica ID is given twice, so a node that has lost its disk
//     never votes under its old name.
//   - The active format version never falls. A Map of version 1 is encoded exactly
//     as the first release does it, which drops unknown members when it rewrites one.
//
// It has no goroutine and no lock.
package cluster
