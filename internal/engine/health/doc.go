// Package health says whether a node can do its job, and if not, why.
//
// disk.go decides whether the disk is full or stalled. problems.go makes the one
// list of problems that the log, the status (status.go) and the metrics
// (metrics.go) all show.
//
// # Ownership
//
// A Monitor belongs to the actor that its node's gossip does, which never waits
// for the disk. So Status and Sample answer whatever else hangs.
package health
