// Package connlimit bounds a server's connections, so that they leave storage
// its file descriptors, and so that idle ones keep nobody out.
//
// A connection is new until its server admits it, which is when its caller has
// been identified. A server that identifies nobody need admit none.
//
// Invariants:
//   - No more connections are open than the limit, and one that is being accepted.
//   - A new connection displaces only another new one, the quietest.
//   - Clients are admitted to three quarters of the limit, which leaves a way in
//     for peers. Past that, one displaces another that has been quiet for a while.
//   - A pinned connection is never displaced.
//
// The package starts no goroutine. One mutex guards a Limiter's sets, and is
// never held while a connection is closed.
package connlimit
