// Package client reaches an Ordain database over gRPC. A Client has the methods
// of the embedded ordain.DB, so code written for one runs on the other.
//
// Transactions share one stream. There is no timer: a batch is what gathered
// while the one before it was being sent.
//
// When a server cannot be reached, the client tries the other addresses and
// sends again until the context ends, so give every call a deadline. A
// transaction takes effect at most once however often it is sent: each write
// holds a slot of the client's session, and the database remembers the last
// outcome of each slot. An error of the class txn.NotApplied means that no
// attempt can have been applied. If one might have been, the error is
// txn.ErrOutcomeUnknown.
//
// One goroutine opens streams and sends, and each stream has another that
// receives and runs the callbacks. The client's mutex guards its calls, queue
// and slots. It is never held across a call to gRPC or a callback.
package client
