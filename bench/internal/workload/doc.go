// Package workload holds what the benchmarks do and how they check it, apart
// from how they are driven and measured. Package bench and the comparison with
// other stores share it, so that every store gets the same work and the same
// check.
//
// A Workload is set up once, may be run any number of times, and is verified
// while nothing runs. It starts no goroutine that outlives a call. Each client
// has state of its own, which only the goroutine that runs that client touches.
package workload
