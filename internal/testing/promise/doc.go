// Package promise has the tests of what the project promises its users: that
// the Go API changes only by growing, that the module can be imported, and that
// the manual's code and links hold.
package promise
