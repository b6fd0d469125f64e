// Package rig runs a throw-away cluster of real ordain processes on loopback,
// and injects faults: it kills, stops, pauses and partitions them. The demo, the
// failover benchmark and the tests with real processes share it.
//
// Each node listens on a loopback IP address of its own and advertises a proxy
// in this process. So a node keeps its address across restarts, and a proxy
// tells from a connection's source which node is calling. A partition is silent:
// bytes are held back, nothing is closed, and all is delivered when it heals.
//
// A Cluster and its nodes are driven from one goroutine. Each process has a
// goroutine that waits for it, and each proxied connection has two. All have
// ended when Close returns, and a node also dies with this process.
package rig
