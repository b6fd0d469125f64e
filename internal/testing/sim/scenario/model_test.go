package scenario

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/txn"
)

// modelRun takes a node on the real disk and scheduler, and a map, through the
// same operations.
type modelRun struct {
	*testing.T
	random *rand.Rand
	node   *node.Node
	// past has the map after each commit, and times their timestamps.
	past  []map[string]string
	times []txn.Timestamp
}

func (r *modelRun) key() string {
	return fmt.Sprintf("%c/%02d", 'a'+r.random.IntN(3), r.random.IntN(40))
}

// operation adds one to t, applies it to next, and reports whether it aborts.
func (r *modelRun) operation(t *txn.Txn, next map[string]string, reads *[]txn.Read) (aborts bool) {
	key := r.key()
	old, found := next[key]
	switch n := r.random.IntN(40); {
	case n < 16:
		next[key] = strings.Repeat(fmt.Sprint(r.random.Uint32(), " "), r.random.IntN(80))
		t.Put(key, txn.String(next[key]))
	case n < 24:
		t.Delete(key)
		delete(next, key)
	case n < 30:
		key = "n" + key
		count, _ := strconv.Atoi(next[key]) // A missing key counts as 0.
		next[key] = strconv.Itoa(count + n)
		t.Add(key, txn.Int(int64(n)))
	case n < 32:
		t.Require(txn.Exists(key))
		return !found
	default:
		t.Get(key)
		*reads = append(*reads, txn.Read{Key: key, Value: []byte(old), Found: found})
	}
	return false
}

func (r *modelRun) transact() {
	t, next, aborts := txn.New(), maps.Clone(r.past[len(r.past)-1]), false
	var reads []txn.Read
	for range 1 + r.random.IntN(12) {
		aborts = r.operation(t, next, &reads) || aborts
	}
	result, err := r.node.Exec(r.Context(), node.Request{Code: t.Encoded()})
	same := func(a, b txn.Read) bool {
		return a.Key == b.Key && a.Found == b.Found && string(a.Value) == string(b.Value)
	}
	switch {
	case aborts && errors.Is(err, txn.ErrRequireFailed):
	case aborts || err != nil || !slices.EqualFunc(result.Reads, reads, same):
		r.Fatalf("got %v, %v; want %v, or an abort: %t", result.Reads, err, reads, aborts)
	default:
		r.past, r.times = append(r.past, next), append(r.times, result.Timestamp)
	}
}

// moment returns the present or a time in the past, and the map as of then.
func (r *modelRun) moment() (txn.ReadOptions, map[string]string) {
	at := r.random.IntN(len(r.past))
	// Commits on different vShards need not have rising timestamps.
	if r.random.IntN(2) == 0 || at == 0 || at+1 == len(r.past) || slices.Max(r.times[:at+1]) >= slices.Min(r.times[at+1:]) {
		return txn.ReadOptions{}, r.past[len(r.past)-1]
	}
	return txn.ReadOptions{At: slices.Max(r.times[:at+1])}, r.past[at]
}

func (r *modelRun) read() {
	key := r.key()
	o, model := r.moment()
	item, err := r.node.Read(r.Context(), key, o)
	if want, found := model[key]; found && (err != nil || string(item.Value) != want) || !found && !errors.Is(err, txn.ErrNotFound) {
		r.Fatalf("%s at %d: got %q, %v; want %q, found: %t", key, o.At, item.Value, err, want, found)
	}
}

func (r *modelRun) scan() {
	o, model := r.moment()
	span := txn.Range{From: r.key(), Reverse: r.random.IntN(2) == 0, ReadOptions: o}
	if r.random.IntN(2) == 0 {
		span.To = r.key()
	}
	var got, want []string
	for _, key := range slices.Sorted(maps.Keys(model)) {
		if key >= span.From && (span.To == "" || key < span.To) {
			want = append(want, key+"="+model[key])
		}
	}
	for item, err := range r.node.Scan(r.Context(), span) {
		if err != nil {
			r.Fatal(err)
		}
		got = append(got, item.Key+"="+string(item.Value))
	}
	if span.Reverse {
		slices.Reverse(got)
	}
	if !slices.Equal(got, want) {
		r.Fatalf("%+v: got %q, want %q", span, got, want)
	}
}

// session opens the node, works and closes it. It returns how often the stores compacted.
func (r *modelRun) session(dir string, o node.Options) (compactions uint64) {
	var err error
	if r.node, err = node.Open(dir, o); err != nil {
		r.Fatal(err)
	}
	defer func() {
		if err := r.node.Close(); err != nil {
			r.Error(err)
		}
	}()
	for range size(10, 40, 1000) {
		r.transact()
		r.read()
		r.scan()
	}
	s, err := r.node.Status()
	if err != nil {
		r.Fatal(err)
	}
	for _, v := range s.VShards {
		compactions += v.Compactions
	}
	return compactions
}

func TestRandomWorkloadMatchesAMap(t *testing.T) {
	tiny := node.Options{Settings: node.Settings{Memory: 8 << 20}, MemtableSize: 4 << 10, TableSize: 4 << 10, SegmentSize: 64 << 10}
	plain, sharded := tiny, tiny
	plain.NoCompression, plain.NoPrefetch, plain.MemtableSize = true, true, 8<<10
	sharded.VShards, sharded.Memory = 3, 64<<20
	for name, o := range map[string]node.Options{"tiny": tiny, "plain": plain, "sharded": sharded, "default": {}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := &modelRun{T: t, random: rand.New(rand.NewPCG(1, 0)), past: []map[string]string{{}}, times: []txn.Timestamp{0}}
			dir, compactions := t.TempDir(), uint64(0)
			// Each back end goes on from the other's files. "auto" is io_uring, if that is allowed.
			for _, o.IO = range []string{"auto", "sync", "auto", "sync"} {
				compactions += r.session(dir, o)
			}
			if compactions == 0 && o.MemtableSize != 0 && !testing.Short() {
				t.Error("nothing was compacted")
			}
		})
	}
}
