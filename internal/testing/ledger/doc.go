// Package ledger drives transfers through a client in tests, remembers how each
// ended, and checks the database against that.
//
// The ledger holds if every acknowledged transfer is there once, every refused
// one is absent, and every one of unknown outcome is there whole or not at all.
//
// Each teller is a goroutine. One mutex guards the records and the random source.
package ledger
