// Package peer carries frames between nodes over gRPC. It is the frame.Network
// of a real cluster, and knows nothing of what a frame holds.
//
// Invariants:
//   - Send never blocks. Past a peer's bound, and while it cannot be reached,
//     frames are dropped; the engine repeats what matters.
//   - The frames from one address arrive whole, in order, and at most once.
//   - A connection that closes is reported at once, since that is how a dead
//     process shows. One that falls silent is only replaced: the peer may be
//     slow, and the engine has its own timeouts.
//
// Each node opens one connection to each peer, and only sends on it. A link's
// goroutine connects and sends, with no timer: a batch is what gathered during
// the send before. Each incoming stream has a goroutine that hands its frames
// to the engine. No mutex is held across a call to gRPC.
package peer
