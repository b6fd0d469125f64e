package gateway

import "github.com/ordaindb/ordain/txn"

// endings are calls that have ended, to be told once the mutex is free.
type endings struct{ calls []*call }

// deliver runs callbacks on a task of their own, where they hold up no replica
// and may even call the node.
func (e endings) deliver(g *Gateway) {
	blocked := 0
	for _, c := range e.calls {
		if c.done == nil {
			blocked++
		}
	}
	if blocked > 0 {
		g.resuming.count.Add(int64(blocked))
	}
	callbacks := e.calls[:0]
	for _, c := range e.calls {
		if c.done == nil {
			c.finished <- struct{}{}
		} else {
			callbacks = append(callbacks, c)
		}
	}
	if len(callbacks) > 0 {
		g.state.Runtime.Go(g.runCallbacks(callbacks))
	}
}

func (g *Gateway) runCallbacks(calls []*call) func() {
	return func() {
		for _, c := range calls {
			if c.mayHaveRun(c.err) {
				g.state.Runtime.Go(func() { g.callBack(c) }) // It reads, and the others should not wait.
			} else {
				g.callBack(c)
			}
		}
	}
}

func (g *Gateway) callBack(c *call) {
	var result txn.Result
	done := c.done
	err := g.conclude(c, &result)
	done(result, err)
}
