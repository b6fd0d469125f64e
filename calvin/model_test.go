package calvin

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/txn"
)

var seeds = flag.Int("seeds", 100, "how many seeds the model test runs")

// model is a database that runs one transaction at a time.
type model struct {
	values  map[string]int64
	expires map[string]uint64
	now     uint64
	reads   []string
}

func (m *model) get(key string) (int64, bool) {
	n, found := m.values[key]
	if !found || m.expires[key] != 0 && m.expires[key] <= m.now {
		return 0, false
	}
	return n, true
}

func (m *model) put(key string, n int64, expires uint64) { m.values[key], m.expires[key] = n, expires }

func (m *model) add(key string, delta int64) {
	if n, found := m.get(key); found {
		m.values[key] = n + delta
	} else {
		m.put(key, delta, 0)
	}
}

func (m *model) read(key string) {
	n, found := m.get(key)
	m.reads = append(m.reads, fmt.Sprint(key, " ", n, found))
}

func (m *model) rows(r txn.Range, matches func(int64) bool) (keys []string) {
	for _, key := range slices.Sorted(maps.Keys(m.values)) {
		if n, found := m.get(key); found && strings.HasPrefix(key, r.Prefix) && key >= r.From && (r.To == "" || key < r.To) && matches(n) {
			keys = append(keys, key)
		}
	}
	if r.Reverse {
		slices.Reverse(keys)
	}
	return keys[:min(len(keys), cmp.Or(r.Limit, len(keys)))]
}

var mix = txn.Procedure{Name: "mix", Costly: true,
	Keys: func(_ txn.Reader, args []byte) (txn.Keys, error) {
		from, to, _ := strings.Cut(string(args), " ")
		return txn.Keys{Reads: []string{from}, Writes: []string{to}}, nil
	},
	Run: func(c txn.Call, args []byte) ([]byte, error) {
		from, to, _ := strings.Cut(string(args), " ")
		text, _ := c.Get(from)
		n, _ := strconv.Atoi(string(text))
		c.Put(to, fmt.Append(nil, (3*n+1)%50))
		return fmt.Append(nil, c.Rand().Uint64(), c.Now()), nil
	}}

// generator makes operations, each with what it does to the model. That
// reports false if the transaction would abort.
type generator struct{ *rand.Rand }

type effect func(*model) bool

func (g generator) key() string { return fmt.Sprint(g.prefix(), g.IntN(5)) }

func (g generator) prefix() string { return []string{"a", "b", "{p}", "{q}"}[g.IntN(4)] }

func (g generator) keyRange() txn.Range {
	r := txn.Range{Prefix: g.prefix(), Limit: g.IntN(4), Reverse: g.IntN(2) == 0}
	if g.IntN(4) == 0 {
		r.Prefix, r.From, r.To = "", g.key(), g.key()
	}
	return r
}

func always(step func(*model)) effect {
	return func(m *model) bool {
		step(m)
		return true
	}
}

func (g generator) operation(t *txn.Txn) effect {
	key, other, n := g.key(), g.key(), g.Int64N(20)
	switch g.IntN(14) {
	case 0, 1:
		t.Get(key)
		return always(func(m *model) { m.read(key) })
	case 2, 3:
		t.Put(key, txn.Value(other).Plus(txn.Int(n)).Mod(txn.Int(50)))
		return always(func(m *model) { v, _ := m.get(other); m.put(key, (v+n)%50, 0) })
	case 4:
		t.Add(key, txn.Int(n))
		return always(func(m *model) { m.add(key, n) })
	case 5:
		t.PutTTL(key, txn.Int(n), time.Duration(1+100*n))
		return always(func(m *model) { m.put(key, n, m.now+uint64(1+100*n)) })
	case 6:
		t.Require(txn.Value(key).Lt(txn.Int(20 + n)))
		return func(m *model) bool { v, _ := m.get(key); return v < 20+n }
	case 7:
		then, otherwise := txn.New(), txn.New()
		branches := map[bool]effect{true: g.operation(then), false: g.operation(otherwise)}
		t.If(txn.Exists(key), then, otherwise)
		return func(m *model) bool { _, found := m.get(key); return branches[found](m) }
	case 8:
		t.At(txn.String("a").Concat(txn.Value(key).Mod(txn.Int(5)))).Add(txn.Int(n))
		return always(func(m *model) { v, _ := m.get(key); m.add(fmt.Sprint("a", v%5), n) })
	default:
		return g.rangeOperation(t, other, n)
	}
}

func (g generator) rangeOperation(t *txn.Txn, other string, n int64) effect {
	r, each := g.keyRange(), func(m *model, key string) { delete(m.values, key) }
	matches := func(*model, int64) bool { return true }
	switch g.IntN(6) {
	case 0:
		t.DeleteRange(r)
	case 1:
		t.DeleteWhere(r, txn.Current().Gt(txn.Value(other).Plus(txn.Int(0))))
		matches = func(m *model, v int64) bool { bound, _ := m.get(other); return v > bound }
	case 2:
		t.UpdateWhere(r, txn.Current().Lt(txn.Int(n)), txn.Current().Plus(txn.Int(7)))
		matches, each = func(_ *model, v int64) bool { return v < n }, func(m *model, key string) { m.add(key, 7) }
	default:
		t.Scan(r)
		each = (*model).read
	}
	return always(func(m *model) {
		for _, key := range m.rows(r, func(v int64) bool { return matches(m, v) }) {
			each(m, key)
		}
	})
}

func (g generator) transaction() (*txn.Txn, []effect) {
	t := txn.New()
	if from, to := g.key(), g.key(); g.IntN(3) == 0 {
		return t.Call(mix.Name, 0, []byte(from+" "+to)), []effect{always(func(m *model) { v, _ := m.get(from); m.put(to, (3*v+1)%50, 0) })}
	}
	if g.IntN(10) == 0 {
		t.NoQueue()
	}
	var effects []effect
	for range 1 + g.IntN(3) {
		effects = append(effects, g.operation(t))
	}
	return t, effects
}

// Whatever the order in which the logs move, the results are those of running
// the committed transactions one at a time in the order of their versions.
func TestResultsAreThoseOfASerialRun(t *testing.T) {
	waves, statuses := 0, map[exec.Status]int{}
	if testing.Short() {
		*seeds = 12
	}
	for seed := range uint64(*seeds) {
		w := newWorld(t, seed, 1+int(seed%4), mix)
		if seed%5 == 4 {
			w.limits.Work, w.limits.Waiting = 2000, 4
		}
		effects := map[uint64][]effect{}
		for range 150 {
			for range w.random.IntN(4) {
				t, e := generator{w.random}.transaction()
				effects[w.submit(t)] = e
			}
			if w.random.IntN(50) == 0 {
				// The logs learn of a new version at different times.
				w.logs[w.random.IntN(len(w.logs))].version = format.Newest
			}
			w.step(w.logs[w.random.IntN(len(w.logs))], func(*log) bool { return w.random.IntN(4) > 0 })
		}
		w.settle()
		if err := checkSerial(w, effects); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for _, reply := range w.replies {
			statuses[reply.Status()]++
		}
		waves += w.waves
	}
	const requireFailed, sequencerConflict = 1, 19 // The numbers are stored, so they never change.
	for _, v := range []exec.Status{exec.Committed, requireFailed, sequencerConflict, exec.Mispredicted, exec.Deferred, exec.Busy} {
		if statuses[v] == 0 {
			t.Errorf("no transaction ended with the status %d: %v", v, statuses)
		}
	}
	if waves == 0 {
		t.Error("no procedures ran side by side")
	}
}

func checkSerial(w *world, effects map[uint64][]effect) error {
	results := map[uint64]txn.Result{}
	for call, reply := range w.replies {
		if reply.Status() == exec.Committed {
			results[call], _ = exec.DecodeReply(reply, nil)
		}
	}
	m := &model{values: map[string]int64{}, expires: map[string]uint64{}}
	byVersion := func(a, b uint64) int { return strings.Compare(results[a].Version(), results[b].Version()) }
	for _, call := range slices.SortedFunc(maps.Keys(results), byVersion) {
		m.now, m.reads = uint64(results[call].Timestamp), nil
		if slices.ContainsFunc(effects[call], func(e effect) bool { return !e(m) }) {
			return fmt.Errorf("call %d committed, and should have aborted", call)
		}
		var reads []string
		for _, r := range results[call].Reads {
			n, _ := r.Int()
			reads = append(reads, fmt.Sprint(r.Key, " ", n, r.Found))
		}
		if !slices.Equal(reads, m.reads) {
			return fmt.Errorf("call %d read %q, and should have read %q", call, reads, m.reads)
		}
	}
	for stored, v := range w.all().values {
		_, key, _, _ := keyspace.Split([]byte(stored))
		if n, found := m.get(string(key)); found != v.Live(m.now) || found && string(v.Data) != fmt.Sprint(n) {
			return fmt.Errorf("%s ends as %+v, and should be %d (found: %v)", key, v, n, found)
		}
	}
	return nil
}
