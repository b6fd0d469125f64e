package node

// recentCalls is how many of the newest numbers have a place of their own.
const recentCalls = 1024

// callTable finds the calls under way by the number of their attempt. Numbers
// rise by one and calls end soon, so few ever get as far as the map.
type callTable struct {
	recent [recentCalls]*call
	older  map[uint64]*call
	count  int
}

func (t *callTable) add(c *call) {
	place := &t.recent[c.number()%recentCalls]
	if old := *place; old != nil {
		if t.older == nil {
			t.older = map[uint64]*call{}
		}
		t.older[old.number()] = old
	}
	*place = c
	t.count++
}

func (t *callTable) find(number uint64) *call {
	if c := t.recent[number%recentCalls]; c != nil && c.number() == number {
		return c
	}
	return t.older[number]
}

func (t *callTable) remove(c *call) {
	if place := &t.recent[c.number()%recentCalls]; *place == c {
		*place = nil
	} else {
		delete(t.older, c.number())
	}
	t.count--
}

// all yields the calls in no particular order.
func (t *callTable) all(yield func(*call) bool) {
	if t.count == 0 {
		return
	}
	for _, c := range &t.recent {
		if c != nil && !yield(c) {
			return
		}
	}
	for _, c := range t.older {
		if !yield(c) {
			return
		}
	}
}
