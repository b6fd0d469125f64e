// Package node is one node of a database: the replicas that it hosts, and the
// gateway that takes any request and finds the replica for it.
//
//   - node.go opens and closes it; hosting.go makes its replicas follow the
//     cluster map; control.go is its clock tick.
//   - gateway.go and calls.go take a transaction from admission to reply;
//     read.go, snapshot.go and query.go do the same for reads.
//   - problems.go says what is wrong with the node, and leaders.go who is fit to lead.
//   - frames.go and gossip.go talk to the other nodes; admin.go and verify.go
//     change and check the cluster.
//
// # Ownership
//
// The control actor owns what is known of the peers, and never waits for the
// disk. The hosting actor owns the directory's identity, opens and closes
// replicas, and may block. Both publish through atomics, so requests touch
// neither. The gateway, the holds and the remote queries each have a mutex.
//
// Nothing here starts a goroutine, reads a clock or opens a socket: those come
// from the Runtime and the Network in the Options.
package node
