// Package workload runs every form of transaction and read on a database, and
// has the package history judge what came of them. The simulator and the tests
// on real processes share it.
//
// A transaction is made of steps (steps.go) on a few keys at a time (book.go).
// A step knows both what it means and how to declare it, so the same steps run
// as a declared transaction, a procedure or an interactive one (forms.go,
// interpret.go).
//
// A Workload is safe for concurrent use. Its mutex is never held during a call
// to the database, so its clients may also be coroutines.
package workload
