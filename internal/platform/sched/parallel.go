package sched

import (
	goruntime "runtime"
	"sync/atomic"
)

// Parallel runs task(0) to task(count-1) on that many cores, the caller's among
// them, and waits for all. With 0 cores it uses all that the process has.
func Parallel(runtime Runtime, cores, count int, task func(int)) {
	if cores == 0 {
		cores = goruntime.GOMAXPROCS(0)
	}
	var next, finished atomic.Int32
	done := make(chan struct{})
	work := func() {
		for i := int(next.Add(1)); i <= count; i = int(next.Add(1)) {
			task(i - 1)
			if int(finished.Add(1)) == count {
				close(done)
			}
		}
	}
	for range min(cores, count) - 1 {
		runtime.Go(work)
	}
	work()
	runtime.Await(done, nil)
}
