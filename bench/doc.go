// Package bench holds the workloads of "ordain bench". Each checks its own
// result, and reports no figures for a run that got it wrong.
//
// A workload runs a number of clients, each a goroutine that waits for one
// operation before it begins the next. A client owns its histogram and its
// buffers, so that the load generator neither allocates nor shares a lock.
package bench
