// Package ordain is a transactional key-value database that runs in your
// process, on Linux.
//
// Transactions are declared in full with package txn. They are put in order
// first, in short epochs that each take one write to the log, and then run
// deterministically. So they never deadlock and are never retried for a
// conflict, and a hot key is as fast as a cold one. They are strictly
// serializable, and durable when they are acknowledged.
//
// Package client offers the same methods for a database behind `ordain serve`.
package ordain
