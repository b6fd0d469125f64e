// Package gateway takes a transaction from its admission to its reply.
//
//   - admit.go checks it, and route.go finds the group that orders it.
//   - dependent.go predicts the keys that it does not write out.
//   - gateway.go sends it to that group's leader, again if that changes, and
//     forward.go is the leader's side if that is another node.
//   - capacity.go bounds what is under way, and parts.go splits a transaction that
//     need not be atomic.
//
// # Invariants
//
//   - A call ends exactly once.
//   - Every attempt has a new number, so an outcome is about that attempt alone.
//   - A call that may write is sent twice only with a deduplication key.
//   - An error of the class NotApplied is given only if no attempt can take effect.
//
// # Ownership
//
// A Gateway is safe for concurrent use. One mutex guards the calls under way.
// Callers are woken, and callbacks run, only after it is released.
package gateway
