package sched

import "time"

// Sleep reports whether d passed before cancel was closed. cancel may be nil.
func Sleep(r Runtime, d time.Duration, cancel <-chan struct{}) bool {
	over := make(chan struct{})
	defer r.After(d, func() { close(over) })()
	return r.Await(over, cancel)
}
