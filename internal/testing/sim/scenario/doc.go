// Package scenario holds tests only. Each takes production nodes through one
// kind of trouble, in a world of the package sim, and states the right result.
// Where the seeds of sim look for what nobody thought of, these make sure of
// what somebody did. The flag -story prints what happens.
package scenario
