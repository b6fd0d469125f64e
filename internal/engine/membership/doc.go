// Package membership knows the cluster's other nodes, and changes which they are.
//
// Gossip tells every peer, ten times a second, how this node and its replicas
// are (report.go, announcement.go). From what it hears, it works out who is up,
// who leads each group and who is fit to (leaders.go), what time it is, and what
// every member can do (versions.go).
//
// Admin carries out an operator's commands. Each stores a new cluster map in the
// metadata group, and waits for the groups to follow it (reconfigure.go).
//
// # Invariants
//
//   - A replica is dropped from the map only once its group's new members are durable.
//   - The active format version never falls, and no member is known to lack it.
//
// # Ownership
//
// Gossip belongs to the actor that it is given, which never waits for the disk.
// Its methods run there unless they say otherwise. Admin's methods block, are
// safe for concurrent use, and must not run on that actor.
package membership
