// Package txn holds what users of Ordain build and get back: transactions,
// expressions, results and errors. The embedded database and the client take
// the same values, so code written for one runs on the other.
//
// A transaction is a list of operations that is declared in full before it
// runs. The operations run in order, each seeing the writes of those before
// it, and take effect together or not at all.
//
// Keys are strings of any bytes. Integers are stored as decimal text and have
// 64 bits.
package txn
