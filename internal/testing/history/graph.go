package history

import (
	"cmp"
	"slices"
	"sort"
)

// The reasons why one transaction comes before another.
const (
	appendedToBy  = "wrote what was appended to by"
	readBy        = "wrote what was read by"
	overwrittenBy = "did not see a write of"
	endedBefore   = "ended before the start of"
)

type edge struct {
	from, to int
	why      string
}

// graph has the edges that leave each vertex.
type graph [][]edge

func (g graph) add(from, to int, why string) {
	if from != to {
		g[from] = append(g[from], edge{from, to, why})
	}
}

// inRealTime returns the dependencies among the Strict transactions, and their
// order in time. A chain of further vertices, one for each end, stands for the
// clock, which takes two edges a transaction instead of one for every pair.
func (c *listChecker) inRealTime() graph {
	var ended []int
	for i, t := range c.history {
		if t.Promise == Strict && t.Outcome == Committed {
			ended = append(ended, i)
		}
	}
	slices.SortFunc(ended, func(a, b int) int { return cmp.Compare(c.history[a].End, c.history[b].End) })
	clock := len(c.history)
	g := make(graph, clock+len(ended)+1)
	for n, i := range ended {
		g.add(i, clock+n, endedBefore)
		g.add(clock+n, clock+n+1, "")
	}
	for i, t := range c.history {
		if t.Promise != Strict || !c.happened[i] {
			continue
		}
		g[i] = append(g[i], c.graph[i]...)
		if n := sort.Search(len(ended), func(n int) bool { return c.history[ended[n]].End >= t.Start }); n > 0 {
			g.add(clock+n-1, i, "")
		}
	}
	return g
}

// cycle returns a cycle, or nil if there is none.
func (g graph) cycle() []edge {
	const open, done = 1, 2
	marks := make([]uint8, len(g))
	var visit func(v int) (onCycle int)
	visit = func(v int) int {
		marks[v] = open
		for _, e := range g[v] {
			if marks[e.to] == open {
				return e.to
			}
			if marks[e.to] == 0 {
				if found := visit(e.to); found >= 0 {
					return found
				}
			}
		}
		marks[v] = done
		return -1
	}
	for v := range g {
		if marks[v] == 0 {
			if found := visit(v); found >= 0 {
				return g.shortestCycle(found)
			}
		}
	}
	return nil
}

// shortestCycle returns the shortest way from start, which is on a cycle, back to it.
func (g graph) shortestCycle(start int) []edge {
	reachedBy := map[int]edge{}
	for queue := []int{start}; ; queue = queue[1:] {
		for _, e := range g[queue[0]] {
			if e.to == start {
				cycle := []edge{e}
				for e.from != start {
					e = reachedBy[e.from]
					cycle = append(cycle, e)
				}
				slices.Reverse(cycle)
				return cycle
			}
			if _, reached := reachedBy[e.to]; !reached {
				reachedBy[e.to], queue = e, append(queue, e.to)
			}
		}
	}
}
