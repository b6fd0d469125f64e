package node

import (
	"runtime"
	"sync/atomic"

	"github.com/ordaindb/ordain/calvin"
)

func (n *Node) registerProcedures() error {
	procedures, err := calvin.NewProcedures(n.options.Procedures)
	n.env = calvin.Env{Procedures: procedures, Parallel: n.parallel, Logger: n.options.Logger}
	return err
}

// parallel runs task(0) to task(count-1) on all cores, the caller's among them.
func (n *Node) parallel(count int, task func(int)) {
	var next, finished atomic.Int32
	done := make(chan struct{})
	work := func() {
		for i := int(next.Add(1)); i <= count; i = int(next.Add(1)) {
			if task(i - 1); int(finished.Add(1)) == count {
				close(done)
			}
		}
	}
	cores := runtime.GOMAXPROCS(0)
	if n.options.Runtime != nil {
		cores = 2 // A seeded run is the same on every machine.
	}
	for range min(cores, count) - 1 {
		n.runtime.Go(work)
	}
	work()
	n.runtime.Await(done, nil)
}
