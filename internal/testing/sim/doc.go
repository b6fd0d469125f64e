// Package sim runs whole clusters of the production node on a simulated disk,
// network and clock. One seed decides all that happens, so a failure replays
// exactly. docs/guarantees.md has the commands.
//
// Simulate gives a script a World. Trial is the script that lets the seed choose
// a cluster, a workload and faults; the tests hold others, written by hand.
//
//   - loop.go and process.go are the scheduler and the clocks; machine.go is a
//     node's life; disk.go is its disk; network.go carries frames.
//   - workload.go and client.go are the clients, which run the package
//     workload; request.go and inspect.go call the nodes.
//   - seed.go, faults.go and operator.go are the Trial. calm.go, sick.go and
//     probe.go check its progress beside a sick node, and votes.go its votes.
//   - finalize.go finalizes a database of format version 1, and checks with
//     versions.go that nothing newer is stored or sent before that.
//
// # Ownership
//
// A World has no lock. Every task is a coroutine of the goroutine that called
// Simulate, and gives way only where it waits or uses the disk. So two tasks
// never meet between such points: that is left to the race detector and to the
// tests on real processes.
package sim
