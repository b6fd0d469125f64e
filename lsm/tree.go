package lsm

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"sort"
	"sync/atomic"
)

const (
	levels    = 7
	lastLevel = levels - 1
)

// run is tables in order. Neighbours overlap at most by sharing one key, whose
// newer versions are in the first.
type run []*table

// search returns the first table that has an entry at or after target.
func (r run) search(target []byte) int {
	return sort.Search(len(r), func(i int) bool { return compareEntryKeys(r[i].last, target) >= 0 })
}

// find returns the one table that can answer a read of target, or nil.
func (r run) find(target []byte) *table {
	if i := r.search(target); i < len(r) && bytes.Compare(r[i].smallest(), userKey(target)) <= 0 {
		return r[i]
	}
	return nil
}

// overlap returns the tables r[i:j] that have keys from smallest to largest.
func (r run) overlap(smallest, largest []byte) (i, j int) {
	i = sort.Search(len(r), func(i int) bool { return bytes.Compare(r[i].largest(), smallest) >= 0 })
	j = i + sort.Search(len(r)-i, func(j int) bool { return bytes.Compare(r[i+j].smallest(), largest) > 0 })
	return i, j
}

// within returns the tables that have keys in an iterator's bounds.
func (r run) within(lower, upper []byte) run {
	r = r[sort.Search(len(r), func(i int) bool { return bytes.Compare(r[i].largest(), lower) >= 0 }):]
	if upper != nil {
		r = r[:sort.Search(len(r), func(i int) bool { return bytes.Compare(r[i].smallest(), upper) >= 0 })]
	}
	return r
}

// whole returns r[i:j] with the neighbours that it shares a key with.
func (r run) whole(i, j int) run {
	for i < j && i > 0 && r.sharesKey(i) {
		i--
	}
	for i < j && j < len(r) && r.sharesKey(j) {
		j++
	}
	return r[i:j]
}

func (r run) sharesKey(i int) bool { return bytes.Equal(r[i-1].largest(), r[i].smallest()) }

// units yields the smallest groups of tables that can be compacted.
func (r run) units() iter.Seq[run] {
	return func(yield func(run) bool) {
		for rest := r; len(rest) > 0; {
			unit := rest.whole(0, 1)
			if rest = rest[len(unit):]; !yield(unit) {
				return
			}
		}
	}
}

// raw returns the size of the tables before compression.
func (r run) raw() (n int64) {
	for _, t := range r {
		n += t.raw
	}
	return n
}

// placedRun is a run and its place in the tree.
type placedRun struct {
	level int
	// id orders the runs of level 0, where a higher one is newer. A deeper
	// level has one run, with id 0.
	id     uint64
	tables run
}

func compareRuns(a, b placedRun) int {
	return cmp.Or(cmp.Compare(a.level, b.level), cmp.Compare(b.id, a.id))
}

// keyBounds returns the smallest and the largest key of some runs.
func keyBounds(runs []placedRun) (smallest, largest []byte) {
	for i, r := range runs {
		if first := r.tables[0].smallest(); i == 0 || bytes.Compare(first, smallest) < 0 {
			smallest = first
		}
		if last := r.tables[len(r.tables)-1].largest(); i == 0 || bytes.Compare(last, largest) > 0 {
			largest = last
		}
	}
	return smallest, largest
}

func mayHold(runs []placedRun, key []byte) bool {
	return slices.ContainsFunc(runs, func(r placedRun) bool {
		i, j := r.tables.overlap(key, key)
		return i < j
	})
}

// tree is an immutable set of tables.
type tree struct {
	// runs are newest first, and none is empty.
	runs []placedRun
	// refs counts the store, while this is its tree, and the readers.
	refs atomic.Int32
	treeShape
	reclaims []reclaim
}

func (s *Store) newTree(runs []placedRun) *tree {
	t := &tree{runs: runs}
	t.refs.Store(1)
	for table := range allTables(runs) {
		table.refs.Add(1)
	}
	t.treeShape = measure(runs, s.memtableSize)
	t.reclaims = t.findReclaims(s.minGain)
	return t
}

func (t *tree) mayHold(key []byte) bool { return mayHold(t.runs, key) }

// level returns the tables of a level other than 0.
func (t *tree) level(level int) run {
	for _, r := range t.runs {
		if r.level == level {
			return r.tables
		}
	}
	return nil
}

// beneath returns the runs that are older than r.
func (t *tree) beneath(r placedRun) []placedRun {
	return t.runs[sort.Search(len(t.runs), func(i int) bool { return compareRuns(t.runs[i], r) > 0 }):]
}

func allTables(runs []placedRun) iter.Seq[*table] {
	return func(yield func(*table) bool) {
		for _, r := range runs {
			for _, t := range r.tables {
				if !yield(t) {
					return
				}
			}
		}
	}
}

// replaced returns the tree's runs without one set of tables and with another.
func (t *tree) replaced(removed []placedRun, added placedRun) []placedRun {
	gone := map[*table]bool{}
	for table := range allTables(removed) {
		gone[table] = true
	}
	runs := make([]placedRun, 0, len(t.runs)+1)
	for _, r := range t.runs {
		r.tables = slices.DeleteFunc(slices.Clone(r.tables), func(t *table) bool { return gone[t] })
		if compareRuns(r, added) == 0 {
			added.tables = append(r.tables, added.tables...)
			slices.SortFunc(added.tables, func(a, b *table) int { return compareEntryKeys(a.first, b.first) })
		} else if len(r.tables) > 0 {
			runs = append(runs, r)
		}
	}
	if len(added.tables) > 0 {
		runs = append(runs, added)
		slices.SortFunc(runs, compareRuns)
	}
	return runs
}

// pin returns the current view, whose tables stay on disk until unpin.
func (s *Store) pin() (*view, error) {
	for !s.closed.Load() {
		v := s.view.Load()
		if n := v.tree.refs.Load(); n > 0 && v.tree.refs.CompareAndSwap(n, n+1) {
			return v, nil
		}
	}
	return nil, ErrClosed
}

func (s *Store) unpin(t *tree) {
	if t.refs.Add(-1) > 0 {
		return
	}
	var obsolete []*table
	for table := range allTables(t.runs) {
		if table.refs.Add(-1) == 0 {
			obsolete = append(obsolete, table)
		}
	}
	s.discard(obsolete)
}
