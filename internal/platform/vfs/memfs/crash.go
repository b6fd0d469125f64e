package memfs

import (
	"maps"
	"math/rand/v2"
	"slices"
)

// powerCut decides what survives of all that is not durable.
type powerCut struct {
	random *rand.Rand
	// odds is the chance of surviving.
	odds float64
	// wholePages keeps or loses the sectors of a page together.
	wholePages bool
}

func newPowerCut(seed uint64) *powerCut {
	odds := [...]float64{0, 1, 0.5, 0.5, 0.9, 0.2, 0.98, 0.7}
	return &powerCut{
		random:     rand.New(rand.NewPCG(seed, 0)),
		odds:       odds[seed%8],
		wholePages: seed%4 == 3,
	}
}

func (c *powerCut) keeps() bool { return c.random.Float64() < c.odds }

func (c *powerCut) sectors() (mask uint8) {
	keep := c.keeps()
	for s := range sectorsPerPage {
		if keep {
			mask |= 1 << s
		}
		if !c.wholePages {
			keep = c.keeps()
		}
	}
	return mask
}

func (c *powerCut) size(durable, visible int64) int64 {
	switch {
	case durable == visible || c.keeps():
		return visible
	case visible > durable && c.keeps():
		return durable + c.random.Int64N(visible-durable)
	}
	return durable
}

// Crash returns what a power cut at this instant could leave. Each sector,
// change of size and directory operation that is not durable is kept or lost
// by itself. A seed that is 0 modulo 8 loses them all, and one that is 1 keeps
// them all. The result has the same capacity, and no hook, lock or open file.
// The receiver goes on unchanged.
func (f *FS) Crash(seed uint64) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.successor(f.root.afterCut(newPowerCut(seed)))
}

// Clone returns what killing the process would leave: everything is kept, and
// what was not durable still is not. Otherwise it is like Crash.
func (f *FS) Clone() *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.successor(f.root.clone(map[*node]*node{}))
}

func (f *FS) successor(root *node) *FS {
	return &FS{root: root, capacity: f.capacity, used: root.bytes()}
}

func (n *node) bytes() int64 {
	total := n.size
	for _, child := range n.entries {
		total += child.bytes()
	}
	return total
}

func (n *node) afterCut(cut *powerCut) *node {
	if !n.isDir() {
		return &node{content: n.content.afterCut(cut)}
	}
	entries := maps.Clone(n.durableEntries)
	for _, change := range n.changes {
		if cut.keeps() {
			change.apply(entries)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		entries[name] = entries[name].afterCut(cut)
	}
	return &node{entries: entries, durableEntries: maps.Clone(entries)}
}

func (n *node) clone(copies map[*node]*node) *node {
	if c := copies[n]; c != nil {
		return c
	}
	c := &node{content: n.share()}
	copies[n] = c
	cloneAll := func(entries map[string]*node) map[string]*node {
		entries = maps.Clone(entries)
		for name, child := range entries {
			entries[name] = child.clone(copies)
		}
		return entries
	}
	c.entries, c.durableEntries = cloneAll(n.entries), cloneAll(n.durableEntries)
	for _, ch := range n.changes {
		c.changes = append(c.changes, change{ch.node.clone(copies), ch.name})
	}
	return c
}
