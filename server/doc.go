// Package server offers a database over gRPC, with reflection and the standard
// health service. New serves an open database, and NewMember opens and serves
// a node of a cluster. It converts messages and holds no transaction logic.
//
// Invariants:
//   - Every call passes the gate before any of its request is read. That checks
//     the caller's role and puts its tenant in the context. Nothing in a request
//     can name a tenant.
//   - No reply passes the 4 MiB that a stock client accepts.
//   - The engine never waits for a client. Its callback only queues a reply.
//   - Large requests, unread replies, long scans and interactive transactions
//     share one bound on memory, the capacity. A request takes its part before it is
//     decoded. A call that waits for its client gives way to others.
//   - A pipeline ends with a reason of refusal, such as Closed, only after every
//     transaction that it submitted has been answered.
//
// Only the return of a handler interrupts a send or a receive, so those that may
// have to be interrupted run on goroutines of their own. A pipeline has two: one
// receives and submits, and one sends. They and the engine's callbacks share the
// pipeline's mutex, which is taken before the capacity's, and never held across a
// call to gRPC or the engine.
package server
