// Package client reaches an Ordain database over gRPC. A Client has the methods
// of the embedded ordain.DB, so code written for one runs on the other.
//
// The transactions for one node share a stream. There is no timer: a batch is
// what gathered while the one before it was being sent.
//
// While it is in use, the client asks a cluster's nodes who leads, and sends
// each request to its leader. When a node fails, falls silent, says that it is
// not serving or loses its leadership, the client sends again elsewhere until
// the context ends, so give every call a deadline.
//
// A transaction takes effect at most once however often it is sent: each write
// holds a slot of the client's session, and the database remembers the last
// outcome of each slot. An error of the class txn.NotApplied means that no
// attempt can have been applied, and that includes this client's recent calls
// with the same idempotency key. If one might have been, the error is
// txn.ErrOutcomeUnknown.
//
// For each node one goroutine opens streams and sends, and each stream has
// another that receives and runs the callbacks. One more starts the probes. The
// client's mutex guards its calls, its slots and all that it knows of the nodes.
// It is never held across a request or a callback.
package client
