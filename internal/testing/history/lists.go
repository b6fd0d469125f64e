package history

import (
	"fmt"
	"strings"
)

// list is what a history shows of one key.
type list struct {
	key string
	// appends has every Append to it, and writers finds their transactions.
	appends []access
	writers map[byte]int
	// reads has what committed transactions found there, without their own
	// appends. longest is the most that any found.
	reads   []access
	longest access
}

// access is a value and the transaction that read or appended it.
type access struct {
	txn   int
	value string
}

type listChecker struct {
	history []*Txn
	lists   []*list
	byKey   map[string]*list
	// happened marks the transactions that committed, or whose appends were seen.
	happened []bool
	graph    graph
}

// CheckLists reports a *Violation unless a history of Reads and Appends, on
// keys that began empty, keeps every transaction's Promise, applies each at
// most once and whole, and has timestamps that follow its dependencies. The
// history should end in a read of every key.
func CheckLists(history []*Txn) error {
	c := &listChecker{history: history, byKey: map[string]*list{}, happened: make([]bool, len(history)), graph: make(graph, len(history))}
	for i := range history {
		if v := c.collect(i); v != nil {
			return v
		}
	}
	for _, check := range []func(*list) *Violation{c.checkElements, c.checkSnapshots, c.link} {
		for _, l := range c.lists {
			if v := check(l); v != nil {
				return v
			}
		}
	}
	if cycle := c.graph.cycle(); cycle != nil {
		return c.describe("not serializable", cycle)
	}
	if cycle := c.inRealTime().cycle(); cycle != nil {
		return c.describe("not strictly serializable", cycle)
	}
	return nil
}

func (c *listChecker) list(key string) *list {
	l := c.byKey[key]
	if l == nil {
		l = &list{key: key, writers: map[byte]int{}}
		c.byKey[key], c.lists = l, append(c.lists, l)
	}
	return l
}

func (c *listChecker) collect(i int) *Violation {
	t, own := c.history[i], map[string]string{}
	c.happened[i] = t.Outcome == Committed
	for _, op := range t.Ops {
		l := c.list(op.Key)
		switch {
		case op.Kind == Append:
			own[op.Key] += op.Value
			l.writers[op.Value[0]], l.appends = i, append(l.appends, access{i, op.Value})
		case op.Kind != Read:
			panic("history: CheckLists takes only reads and appends")
		case t.Outcome == Committed:
			before, found := strings.CutSuffix(op.Value, own[op.Key])
			if !found {
				return violation("a transaction does not read its own write", t)
			}
			if l.reads = append(l.reads, access{i, before}); len(before) >= len(l.longest.value) {
				l.longest = access{i, before}
			}
		}
	}
	return nil
}

// checkElements checks that all reads of a key agree, on elements that belong there.
func (c *listChecker) checkElements(l *list) *Violation {
	order, reader := l.longest.value, c.history[l.longest.txn]
	for _, r := range l.reads {
		if !strings.HasPrefix(order, r.value) {
			return violation("two reads disagree on the order of "+l.key, c.history[r.txn], reader)
		}
	}
	for at := range len(order) {
		writer, known := l.writers[order[at]]
		switch {
		case !known:
			return violation("nobody wrote what was read from "+l.key, reader)
		case strings.IndexByte(order, order[at]) != at:
			return violation("a transaction took effect twice", c.history[writer], reader)
		case c.history[writer].Outcome == Refused, c.history[writer].Outcome == Aborted:
			return violation("a refused transaction took effect", c.history[writer], reader)
		}
		c.happened[writer] = true
	}
	return nil
}

// checkSnapshots checks that no read is older than it may be, and that one at a
// timestamp has what committed up to then and no more.
func (c *listChecker) checkSnapshots(l *list) *Violation {
	for _, r := range l.reads {
		reader := c.history[r.txn]
		for _, a := range l.appends {
			writer, seen := c.history[a.txn], strings.Contains(r.value, a.value)
			switch {
			case writer.Outcome != Committed:
			case !seen && reader.Promise != Stale && writer.End < reader.Start:
				return violation("an acknowledged write is missing", writer, reader)
			case seen && reader.End < writer.Start:
				return violation("a write was read before it began", writer, reader)
			case reader.At != 0 && writer.Timestamp != 0 && seen != (writer.Timestamp <= reader.At):
				return violation("a snapshot does not match its timestamp", writer, reader)
			}
		}
		if reader.Promise != Fresh {
			continue
		}
		for _, other := range l.reads {
			if earlier := c.history[other.txn]; len(other.value) > len(r.value) && earlier.End < reader.Start {
				return violation("a snapshot lacks what was read before it", earlier, reader)
			}
		}
	}
	return nil
}

// link adds the dependencies that a key shows to the graph.
func (c *listChecker) link(l *list) (v *Violation) {
	order := l.longest.value
	follows := func(first, second int, why string) {
		if a, b := c.history[first], c.history[second]; b.Timestamp != 0 && a.Timestamp > b.Timestamp && why != overwrittenBy {
			v = violation("a commit is earlier than what it read or overwrote", a, b)
		}
		c.graph.add(first, second, why)
	}
	// Appends that nobody saw come after all that somebody did.
	var unseen []int
	for _, a := range l.appends {
		if c.happened[a.txn] && !strings.Contains(order, a.value) {
			unseen = append(unseen, a.txn)
		}
	}
	after := func(length int) []int {
		if length == len(order) {
			return unseen
		}
		return []int{l.writers[order[length]]}
	}
	for at := range len(order) {
		for _, next := range after(at + 1) {
			follows(l.writers[order[at]], next, appendedToBy)
		}
	}
	for _, r := range l.reads {
		if r.value != "" {
			follows(l.writers[r.value[len(r.value)-1]], r.txn, readBy)
		}
		for _, next := range after(len(r.value)) {
			follows(r.txn, next, overwrittenBy)
		}
	}
	return v
}

func (c *listChecker) describe(anomaly string, cycle []edge) *Violation {
	v := &Violation{Anomaly: anomaly}
	for _, e := range cycle {
		if e.from < len(c.history) {
			v.Detail += fmt.Sprintf("  %s\n    %s\n", c.history[e.from], e.why)
		}
	}
	v.Detail += "  the first"
	return v
}
