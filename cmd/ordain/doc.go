// Command ordain serves a database, reads and writes one, and measures one.
//
// It holds flags and output only, with one file for each command. Results go
// to standard output and all else to standard error. The exit code is the
// txn.Class of the error.
package main
