package calvin

import (
	"errors"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// brokenStore stands for a bug in the engine.
type brokenStore struct{ *mapStore }

func (brokenStore) Get(int) (lsm.Value, error) { panic("broken get") }

func (s brokenStore) Rows(lower, upper []byte, reverse bool, at uint64, yield func([]byte, lsm.Value) bool) error {
	_ = s.mapStore.Rows(lower, upper, reverse, at, yield)
	panic("broken rows")
}

func TestOnlyAProceduresOwnPanicAbortsIt(t *testing.T) {
	var stale txn.Call
	rows := txn.Range{Prefix: "r"}
	for name, c := range map[string]struct {
		run     func(txn.Call)
		engines bool
	}{
		"a read": {func(c txn.Call) { c.Get("k") }, true},
		"a scan, after a row": {func(c txn.Call) {
			for range c.Scan(rows) {
				c.Put("k", nil)
			}
		}, true},
		"a read within a scan": {func(c txn.Call) {
			for range c.Scan(rows) {
				c.Get("k")
			}
		}, true},
		"a read whose panic the procedure recovers": {func(c txn.Call) {
			defer func() { _ = recover() }()
			c.Get("k")
		}, true},
		"its own code": {func(txn.Call) { panic("own") }, false},
		"its own code within a scan": {func(c txn.Call) {
			for range c.Scan(rows) {
				panic("own")
			}
		}, false},
		"a call that has ended": {func(txn.Call) { stale.Put("k", nil) }, false},
	} {
		declare := func(txn.Reader, []byte) (txn.Keys, error) {
			return txn.Keys{Writes: []string{"k"}, Ranges: []txn.Range{rows}}, nil
		}
		w := newWorld(t, 1, 1,
			txn.Procedure{Name: "keep", Keys: declare, Run: func(call txn.Call, _ []byte) ([]byte, error) { stale = call; return nil, nil }},
			txn.Procedure{Name: "p", Keys: declare, Run: func(call txn.Call, _ []byte) ([]byte, error) { c.run(call); return nil, nil }})
		l := w.logs[0]
		w.submit(txn.New().Put("r1", txn.Int(1)))
		w.submit(txn.New().Call("keep", 0, nil))
		w.step(l, func(*log) bool { return false })
		w.submit(txn.New().Call("p", 0, nil))
		plan, err := l.main.prepare((&Entry{Stamp: w.now, Limits: w.limits, Requests: l.requests}).Encode())
		w.must(err)
		outcomes, err := l.main.Apply(l.index+1, plan, brokenStore{&l.main.store})
		if _, isEngines := errors.AsType[*exec.EnginePanic](err); isEngines != c.engines {
			t.Errorf("a panic in %s gives the error %v", name, err)
		} else if isEngines && !strings.Contains(err.Error(), "brokenStore") {
			t.Errorf("the error of a panic in %s has no stack: %v", name, err)
		} else if !isEngines && (outcomes[0].Reply.Status() == exec.Committed || outcomes[0].Panic == nil) {
			t.Errorf("a panic in %s gives the outcome %+v", name, outcomes[0])
		}
	}
}
