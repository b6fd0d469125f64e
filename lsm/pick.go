package lsm

import (
	"cmp"
	"slices"
)

const (
	// Level 0 is compacted from level0Runs runs on. Pressure starts at
	// level0Slow and reaches 1 at level0Stop.
	level0Runs = 4
	level0Slow = 8
	level0Stop = 20
	// levelRatio is how much larger each level is than the one above.
	levelRatio = 8
)

// treeShape is how far a tree is from the sizes that its levels should have.
// Sizes are before compression, since that is what a compaction costs.
type treeShape struct {
	level0 int
	// base is the level that level 0 is compacted into. The levels fill from
	// the last one up, which keeps most data in the last.
	base int
	// scores are 1 or more for the levels that are due.
	scores   [levels]float64
	debt     int64
	pressure float64
}

func measure(runs []placedRun, memtableSize int64) treeShape {
	shape := treeShape{base: lastLevel}
	var sizes [levels]int64
	for _, r := range runs {
		sizes[r.level] += r.tables.raw()
		if r.level == 0 {
			shape.level0++
		}
	}
	shape.scores[0] = float64(shape.level0) / level0Runs
	baseSize := level0Runs * memtableSize
	for level, below := lastLevel-1, slices.Max(sizes[1:]); level > 0; level, below = level-1, below/levelRatio {
		target := max(below/levelRatio, baseSize)
		shape.scores[level] = float64(sizes[level]) / float64(target)
		shape.debt += max(sizes[level]-target, 0)
		if below > baseSize {
			shape.base = level
		} else if sizes[level] > 0 {
			// The tree has shrunk and no longer needs this level.
			shape.base, shape.scores[level] = level, max(shape.scores[level], 1)
		}
	}
	shape.pressure = max(ramp(int64(shape.level0), level0Slow, level0Stop), ramp(shape.debt, 4*baseSize, 16*baseSize))
	return shape
}

// ramp rises from 0 at low to 1 at high.
func ramp(x, low, high int64) float64 {
	return min(max(float64(x-low)/float64(high-low), 0), 1)
}

// compaction is a plan to replace tables.
type compaction struct {
	// inputs are newest first.
	inputs []placedRun
	// output has no tables yet, unless the inputs only move there.
	output placedRun
	cold   bool
}

// pick returns the compaction that is due, or nil. attempt counts those in a
// row that ran out of space; each tries another, best gain first.
func (s *Store) pick(t *tree, horizon uint64, attempt int) *compaction {
	var due []reclaim
	for _, r := range t.reclaims {
		if r.horizon <= horizon {
			due = append(due, r)
		}
	}
	level := slices.Index(t.scores[:], slices.Max(t.scores[:]))
	choices := len(due)
	if t.scores[level] >= 1 {
		choices++
		if attempt == 0 || (attempt-1)%choices == len(due) {
			return s.relieve(t, level)
		}
	}
	if choices == 0 {
		return nil
	}
	slices.SortStableFunc(due, func(a, b reclaim) int { return cmp.Compare(b.share, a.share) })
	inputs := due[max(attempt-1, 0)%choices].inputs
	return s.mergeInto(t, inputs, t.reclaimLevel(inputs))
}

// relieve plans the cheapest step that makes a level smaller.
func (s *Store) relieve(t *tree, level int) *compaction {
	if level == 0 {
		return s.relieveLevel0(t)
	}
	var best placedRun
	bestRatio := 0.0
	for unit := range t.level(level).units() {
		r := placedRun{level: level, tables: unit}
		ratio := float64(t.level(level+1).under(r).raw()) / float64(unit.raw())
		if best.tables == nil || ratio < bestRatio {
			best, bestRatio = r, ratio
		}
	}
	if c := s.move(t, best, level+1); c != nil {
		return c
	}
	return s.mergeInto(t, []placedRun{best}, level+1)
}

func (s *Store) relieveLevel0(t *tree) *compaction {
	runs := t.runs[:t.level0]
	if c := s.move(t, runs[len(runs)-1], t.base); c != nil {
		return c
	}
	size := int64(0)
	for _, r := range runs {
		size += r.tables.raw()
	}
	if size*levelRatio >= t.level(t.base).under(runs...).raw() {
		return s.mergeInto(t, runs, t.base)
	}
	// Small checkpoints would each rewrite a large level. They are merged
	// with each other until that pays, leaving out the oldest if it is large.
	if oldest := runs[len(runs)-1].tables.raw(); 2*oldest > size {
		runs = runs[:len(runs)-1]
	}
	return &compaction{inputs: runs, output: placedRun{id: runs[0].id}}
}

// under returns the tables of r that the keys of some runs fall into.
func (r run) under(runs ...placedRun) run {
	i, j := r.overlap(keyBounds(runs))
	return r[i:j]
}

// move plans to give r to a level as it is, if nothing is in the way and a
// rewrite would gain nothing.
func (s *Store) move(t *tree, r placedRun, level int) *compaction {
	inputs := []placedRun{r}
	if len(t.level(level).under(r)) > 0 || s.small(r.tables) || s.cold(t, inputs, level) {
		return nil
	}
	return &compaction{inputs: inputs, output: placedRun{level: level, tables: r.tables}}
}

func (s *Store) small(r run) bool { return r.raw() < s.tableSize/4 }

// mergeInto plans to merge inputs with the tables of level that they overlap,
// and with small neighbours, which would otherwise pile up.
func (s *Store) mergeInto(t *tree, inputs []placedRun, level int) *compaction {
	tables := t.level(level)
	i, j := tables.overlap(keyBounds(inputs))
	if i > 0 && s.small(tables[i-1:i]) {
		i--
	}
	if j < len(tables) && s.small(tables[j:j+1]) {
		j++
	}
	if inputs[0].level == level {
		inputs = nil
	}
	if i < j {
		inputs = append(slices.Clip(inputs), placedRun{level: level, tables: tables.whole(i, j)})
	}
	return &compaction{inputs: inputs, output: placedRun{level: level}, cold: s.cold(t, inputs, level)}
}

// cold reports whether the output will rest long enough to earn zstd: it is in
// the last of several levels, and is not mostly history that will soon go.
func (s *Store) cold(t *tree, inputs []placedRun, level int) bool {
	var raw, history int64
	for table := range allTables(inputs) {
		raw, history = raw+table.raw, history+table.history
	}
	return s.compress && level == lastLevel && t.base < lastLevel && 2*history < raw
}
