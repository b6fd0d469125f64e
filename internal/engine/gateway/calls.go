package gateway

// The ring of a callTable grows with the calls, between these sizes.
const fewestRecent, mostRecent = 64, 16 << 10

// callTable finds the calls under way by the number of their attempt. Numbers
// rise by one and calls end soon, so few ever get as far as the map.
type callTable struct {
	recent []*call
	older  map[uint64]*call
	count  int
}

func (t *callTable) place(number uint64) **call { return &t.recent[number&uint64(len(t.recent)-1)] }

func (t *callTable) add(c *call) {
	if old := t.recent; 2*t.count >= len(old) && len(old) < mostRecent {
		// Numbers that had different places still have.
		t.recent = make([]*call, max(2*len(old), fewestRecent))
		for _, c := range old {
			if c != nil {
				*t.place(c.number()) = c
			}
		}
	}
	place := t.place(c.number())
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
	if t.count == 0 {
		return nil
	}
	if c := *t.place(number); c != nil && c.number() == number {
		return c
	}
	return t.older[number]
}

func (t *callTable) remove(c *call) {
	if place := t.place(c.number()); *place == c {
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
	for _, c := range t.recent {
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
