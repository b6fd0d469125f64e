// Package history judges what the clients of a database saw. It knows nothing
// of how the database works, and takes no order from it.
//
// CheckModel searches for a serial order, which suits a short history of any
// operations. CheckLists suits a long one that only appends to lists and reads
// them: each read gives the order of a key's writes away, so it is enough to
// look for a cycle. A Generator makes the transactions for either.
package history
