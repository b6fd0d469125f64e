// Package bench holds the workloads of "ordain bench". Each checks its own
// result, and reports no figures for a run that got it wrong.
//
// A workload runs a number of clients, each a goroutine that waits for one
// operation before it begins the next. All have ended when the call returns.
//
// On a Database, a workload's keys live under a random prefix in "bench/" that
// held nothing before, and are removed at the end. They stay if they fail the
// check, as evidence, or if the options say Keep.
package bench
