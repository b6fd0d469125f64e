// Package server offers a database over gRPC, with reflection and the standard
// health service. New serves an open database, and NewMember opens and serves
// a node of a cluster. It converts messages and holds no transaction logic.
//
// Invariants:
//   - Every call passes the gate, which checks the caller's role and puts its
//     tenant in the context. Nothing in a request can name a tenant.
//   - No reply passes the 4 MiB that a stock client accepts.
//   - The engine never waits for a client. Its callback only queues a reply.
//   - A stream costs bounded memory, whether or not its client reads, and
//     long scans and interactive transactions share one bound.
//   - A pipeline ends with the reason Closed only after every transaction that
//     it submitted has been answered.
//
// A pipeline has two goroutines: one receives and submits, and the handler's
// own sends. They and the engine's callbacks share the pipeline's mutex, which
// is never held across a call to gRPC or the engine.
package server
