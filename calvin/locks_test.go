package calvin

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/frontend/script"
)

// lockRig drives a lock table alone. Its owners are numbered from 1.
type lockRig struct {
	t      *testing.T
	table  lockTable
	owners []*lockOwner
}

func encode(t testing.TB, text string) []byte {
	t.Helper()
	parsed, err := script.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed.Encoded()
}

// newLockRig makes an owner of each script, and returns those that get their locks.
func newLockRig(t *testing.T, scripts ...string) (r *lockRig, ready []int) {
	r = &lockRig{t: t, table: lockTable{keys: map[string]*lockedKey{}}}
	for _, text := range scripts {
		p := (&planner{routes: routing.Even(1)}).newPlan()
		o, err := p.addOwner([]Ordered{{Request: Request{Code: encode(t, text)}}}, exec.Rules{})
		if err != nil {
			t.Fatal(err)
		}
		o.bind(r.table.enter(p))
		r.table.request(o)
		r.owners = append(r.owners, o)
		ready = append(ready, r.endEntry()...)
	}
	return r, ready
}

func (r *lockRig) release(number int) (ready []int) {
	r.table.release(r.owners[number-1])
	return r.endEntry()
}

func (r *lockRig) endEntry() (ready []int) {
	for o := r.table.nextReady(); o != nil; o = r.table.nextReady() {
		ready = append(ready, int(o.number))
	}
	r.table.endEntry()
	if err := r.table.check(); err != nil {
		r.t.Fatal(err)
	}
	return ready
}

func TestLocksAreGrantedInOrder(t *testing.T) {
	for name, c := range map[string]struct {
		scripts []string
		// rounds lists who holds locks together, if each round releases them all.
		rounds string
	}{
		"readers share":                   {[]string{"get a", "get a", "del a"}, "[[1 2] [3]]"},
		"a reader does not pass a writer": {[]string{"get a", "del a", "get a", "get a"}, "[[1] [2] [3 4]]"},
		"other keys do not wait":          {[]string{"del a", "del a", "del b"}, "[[1 3] [2]]"},
		"a waiter holds its free keys":    {[]string{"del a", "del a; del b", "get b"}, "[[1] [2] [3]]"},
		"a read and a write are one lock": {[]string{"get a; del a", "get a"}, "[[1] [2]]"},
		"opposite orders do not deadlock": {[]string{"del a; del b", "del b; del a"}, "[[1] [2]]"},
		"a scan waits for a write":        {[]string{"del p1", "get p2", "scan p"}, "[[1 2] [3]]"},
		"a write waits for a scan":        {[]string{"scan p", "get p1", "del p2", "del q"}, "[[1 2 4] [3]]"},
		"a range delete excludes all":     {[]string{"scan p", "scan p1", "clear p", "get p2"}, "[[1 2] [3] [4]]"},
		"a range ends before its bound":   {[]string{`clear "" from a to b`, "get b", "get a"}, "[[1 2] [3]]"},
	} {
		r, ready := newLockRig(t, c.scripts...)
		var rounds [][]int
		for len(ready) > 0 {
			rounds, ready = append(rounds, ready), nil
			for _, number := range slices.Backward(rounds[len(rounds)-1]) {
				ready = append(ready, r.release(number)...)
			}
		}
		if got := fmt.Sprint(rounds); got != c.rounds || len(r.table.keys) > 0 {
			t.Errorf("%s: got %s and %d keys left, want %s", name, got, len(r.table.keys), c.rounds)
		}
	}
}

func wantAssertion(t *testing.T, invariant string, breakIt func()) {
	t.Helper()
	defer func() {
		t.Helper()
		if got := fmt.Sprint(recover()); !strings.Contains(got, "a bug in Ordain") || !strings.Contains(got, invariant) {
			t.Errorf("breaking %q gives the panic %s", invariant, got)
		}
	}()
	breakIt()
}

func TestABrokenLockTablePanics(t *testing.T) {
	for invariant, bug := range map[string]func(*lockRig){
		"granted in log order": func(r *lockRig) {
			slices.Reverse(r.owners[0].keys[0].lock.queue)
			r.table.release(r.owners[0])
			r.table.release(r.table.nextReady())
		},
		"holds its locks releases": func(r *lockRig) { r.release(2) },
		"requests its locks once":  func(r *lockRig) { r.table.request(r.owners[0]) },
		"every ready owner acts": func(r *lockRig) {
			r.table.release(r.owners[0])
			r.table.endEntry()
		},
		"the first owner waits for no lock": func(r *lockRig) {
			r.owners[0].keys[0].lock.holders++
			r.release(1)
		},
	} {
		r, _ := newLockRig(t, "del a", "del a", "del a")
		wantAssertion(t, invariant, func() { bug(r) })
	}
}

func TestTheFullCheckFindsAQueueOutOfOrder(t *testing.T) {
	r, _ := newLockRig(t, "del a", "del a", "del a")
	slices.Reverse(r.owners[0].keys[0].lock.queue)
	if r.table.check() == nil {
		t.Error("the check passes")
	}
}

func TestASchedulerThatLosesATransactionPanics(t *testing.T) {
	w := newWorld(t, 1, 2)
	w.submitCode(encode(t, "del "+w.keyOn(0, "a")+"; del "+w.keyOn(1, "b")), "")
	w.step(w.sequencer(), everybody)
	w.step(w.logs[0], everybody)
	s := w.logs[0].main.Machine.(*Scheduler)
	s.locks.release(s.locks.first)
	wantAssertion(t, "either has one outcome or waits", func() { w.step(w.logs[0], everybody) })
}
