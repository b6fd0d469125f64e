// Package program checks, walks and prints encoded transactions. What they mean
// is decided by package exec.
//
// One table, in table.go, describes every operation, value and condition. It
// drives this package, the script's parser and the conversion of gRPC messages.
// docs/log-entries.md says how to add a row.
//
// Code comes from the network: checking it takes time in proportion to its size
// and a bounded stack, and every error is a *txn.Error. The functions that take
// a checked transaction trust it. The package has no state that changes.
package program
