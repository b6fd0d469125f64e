package lsm

import (
	"cmp"
	"slices"
	"sync/atomic"
)

const (
	// worthwhile is the share of the bytes read that a compaction must be
	// expected to drop, if no level's size calls for it.
	worthwhile = 0.25
	quantiles  = 8
	maxSamples = 256
)

// tableStats is what decides when a table is worth compacting. Sizes are
// before compression.
type tableStats struct {
	raw int64
	// history is the size of the versions that are not their key's newest, and
	// widest is the size of the largest version.
	history, widest int64
	versions, keys  int64
	// tombstones counts the keys whose newest version is one.
	tombstones int64
	newest     uint64
	garbage    garbageCurve
}

func (t *tableStats) count(v *Value, size int64, superseded bool) {
	t.raw += size
	t.versions++
	t.widest, t.newest = max(t.widest, size), max(t.newest, v.Timestamp)
	switch {
	case superseded:
		t.history += size
	case v.Deleted:
		t.keys++
		t.tombstones++
	default:
		t.keys++
	}
}

// garbageCurve says how much of a table some horizon makes needless: at each
// of horizons, another equal part of bytes.
type garbageCurve struct {
	bytes    int64
	horizons [quantiles]uint64
}

// garbageSampler builds a garbageCurve in bounded memory, by noting the
// horizon of every stride-th byte.
type garbageSampler struct {
	bytes, stride int64
	samples       []uint64
}

// add notes size bytes that become needless at horizon, or never if that is 0.
func (g *garbageSampler) add(horizon uint64, size int64) {
	if horizon == 0 {
		return
	}
	g.bytes, g.stride = g.bytes+size, max(g.stride, 1)
	for int64(len(g.samples))*g.stride < g.bytes {
		if g.samples = append(g.samples, horizon); len(g.samples) == maxSamples {
			for i := range maxSamples / 2 {
				g.samples[i] = g.samples[2*i]
			}
			g.samples, g.stride = g.samples[:maxSamples/2], 2*g.stride
		}
	}
}

func (g *garbageSampler) finish() garbageCurve {
	curve := garbageCurve{bytes: g.bytes}
	if slices.Sort(g.samples); len(g.samples) > 0 {
		for i := range curve.horizons {
			curve.horizons[i] = g.samples[((i+1)*len(g.samples)-1)/quantiles]
		}
	}
	*g = garbageSampler{samples: g.samples[:0]}
	return curve
}

// reclaim is a compaction that becomes worthwhile at some horizon. It moves
// its inputs down or, in the last level, leaves nothing that the same horizon
// could drop. So reclaiming comes to an end even if the estimates are wrong.
type reclaim struct {
	horizon uint64
	inputs  []placedRun
	// share is the part of its cost that it is expected to gain in the end.
	share float64
}

// gain is bytes that can be dropped from a horizon on.
type gain struct {
	horizon uint64
	bytes   float64
}

func (t *tree) findReclaims(minGain int64) []reclaim {
	var reclaims []reclaim
	consider := func(inputs []placedRun) {
		if r := t.estimate(inputs, minGain); r.horizon != 0 {
			reclaims = append(reclaims, r)
		}
	}
	if t.level0 > 0 {
		consider(t.runs[:t.level0])
	}
	for _, r := range t.runs[t.level0:] {
		for unit := range r.tables.units() {
			consider([]placedRun{{level: r.level, tables: unit}})
		}
	}
	return reclaims
}

// estimate weighs the garbage in inputs, and what they hide beneath them,
// against the cost of taking them all the way down.
func (t *tree) estimate(inputs []placedRun, minGain int64) reclaim {
	var gains []gain
	cost := int64(0)
	for _, r := range t.beneath(inputs[len(inputs)-1]) {
		cost += r.tables.under(inputs...).raw()
	}
	for _, r := range inputs {
		for _, table := range r.tables {
			cost += table.raw
			if table.garbage.bytes > 0 {
				for _, horizon := range table.garbage.horizons {
					gains = append(gains, gain{horizon, float64(table.garbage.bytes) / quantiles})
				}
			}
			for _, older := range t.beneath(r) {
				i, j := older.tables.overlap(table.smallest(), table.largest())
				gains = append(gains, gain{table.newest, table.hides(older.tables[i:j])})
			}
		}
	}
	slices.SortFunc(gains, func(a, b gain) int { return cmp.Compare(a.horizon, b.horizon) })
	r, total := reclaim{inputs: inputs}, 0.0
	for _, g := range gains {
		if total += g.bytes; r.horizon == 0 && total >= max(worthwhile*float64(cost), float64(minGain)) {
			r.horizon = g.horizon
		}
	}
	r.share = total / float64(cost)
	return r
}

// hides guesses how many bytes of older tables t supersedes: an average key
// for each of its values, and twice the widest for each tombstone. It errs
// upwards, since a wrong guess costs one early compaction, but space that is
// overlooked on an idle store stays taken.
func (t *tableStats) hides(older run) float64 {
	var current, keys, widest int64
	for _, o := range older {
		current, keys, widest = current+o.raw-o.history, keys+o.keys, max(widest, o.widest)
	}
	values := float64(t.keys-t.tombstones) * float64(current) / float64(max(keys, 1))
	return min(values+2*float64(t.tombstones)*float64(widest), float64(older.raw()))
}

// reclaimLevel returns where a reclaim of inputs goes: past the levels that
// have nothing under them.
func (t *tree) reclaimLevel(inputs []placedRun) int {
	for _, r := range t.beneath(inputs[len(inputs)-1]) {
		if len(r.tables.under(inputs...)) > 0 {
			return r.level
		}
	}
	return lastLevel
}

// memtableWaste notes when a memtable first has versions that a checkpoint
// might let go of. It cannot know what they hide in the tables, so it assumes
// something; the tables' own statistics then decide.
type memtableWaste struct {
	bytes  int64
	newest uint64
	// horizon is 0 until there is enough.
	horizon atomic.Uint64
}

func (w *memtableWaste) note(v *Value, size int, supersedes bool, minGain int64) {
	horizon := v.Expires
	if w.bytes < minGain && (supersedes || v.Deleted) {
		w.bytes, w.newest = w.bytes+int64(size), max(w.newest, v.Timestamp)
		if v.Deleted && supersedes {
			w.bytes = minGain
		}
		if w.bytes >= minGain {
			horizon = earlier(horizon, w.newest)
		}
	}
	if old := w.horizon.Load(); earlier(old, horizon) != old {
		w.horizon.Store(horizon)
	}
}

// ReclaimAt returns the lowest horizon, above that of the last call of
// Checkpoint, at which another would let compaction give back worthwhile
// space. It returns 0 if there is none.
func (s *Store) ReclaimAt() uint64 {
	v := s.view.Load()
	floor := v.horizon
	if v.pending != nil {
		floor = v.pending.horizon
	}
	at := v.active.waste.horizon.Load()
	if at != 0 && at <= floor {
		at = floor + 1
	}
	consider := func(horizon uint64) {
		if horizon > floor {
			at = earlier(at, horizon)
		}
	}
	for _, m := range v.frozen {
		consider(m.waste.horizon.Load())
	}
	for _, r := range v.tree.reclaims {
		consider(r.horizon)
	}
	return at
}
