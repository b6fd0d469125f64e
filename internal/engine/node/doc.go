// Package node is one open data directory. It builds the parts of a node, joins
// them to each other and to its replicas, and opens and closes those.
//
//	gateway     writes
//	reader      reads
//	membership  the other nodes, the leaders, versions, and the operator's commands
//	health      problems, status and metrics
//
// The parts share a nodestate.State, and none knows the Node.
//
// # Ownership
//
// The control actor ticks the parts, and never waits for the disk. The hosting
// actor owns the directory's identity, opens and closes replicas, and may block.
// Requests touch neither.
//
// Nothing here or in the parts starts a goroutine, reads a clock or opens a
// socket: those come from the Runtime and the Network in the Options.
package node
