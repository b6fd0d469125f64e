package raftlog

import "sort"

// Mark says what digest a replica's state machine had after an entry. It is the
// replica's own and never travels: if the leader's counted, one odd leader would
// stop the majority.
type Mark struct {
	Index, Digest uint64
}

// Marks are those of one replica, in the order of their entries.
type Marks []Mark

// After returns the marks of the entries after index.
func (m Marks) After(index uint64) Marks {
	return m[sort.Search(len(m), func(i int) bool { return m[i].Index > index }):]
}

func (m Marks) last() uint64 {
	if len(m) == 0 {
		return 0
	}
	return m[len(m)-1].Index
}

// TakeMarks returns the marks that the WAL held at the start, and forgets them.
func (g *Group) TakeMarks() Marks {
	marks := g.storage.marks
	g.storage.marks = nil
	return marks
}

// SetMark makes the group's next record carry m. The first release cannot read
// such a record.
func (g *Group) SetMark(m Mark) { g.writer.mark = m }

// WriteMark appends a record just for the mark, unless the WAL has one of the
// entry at index or a later one. On a full disk it leaves the room to others.
func (g *Group) WriteMark(index uint64) {
	w := &g.writer
	isDue := w.marked < index && index <= w.mark.Index
	if isDue && g.err == nil && !g.Stuck() && !g.log.Stats().Full {
		g.append(g.newRecord())
	}
}
