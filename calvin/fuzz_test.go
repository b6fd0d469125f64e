package calvin

import (
	"math/rand/v2"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

func sampleCodes() (codes [][]byte) {
	g := generator{rand.New(rand.NewPCG(1, 1))}
	for range 30 {
		t, _ := g.transaction()
		codes = append(codes, t.Encoded())
	}
	return codes
}

// Whatever passes admission can be predicted, printed and run, alike on all replicas.
func FuzzTransaction(f *testing.F) {
	for _, code := range sampleCodes() {
		f.Add(code)
	}
	f.Fuzz(func(t *testing.T, code []byte) {
		access, err := program.Walk(code, nil)
		if err != nil || access.Has(program.Declares) {
			return
		}
		program.Statements(code)
		w := newWorld(t, 1, 2, mix)
		_, err = w.exec(txn.New().Put("a1", txn.Int(1)).Put("b1", txn.String("a1")).Put("{p}1", txn.String("")))
		w.must(err)
		if _, err := exec.Predict(nil, code, &w.env, &exec.Rules{Version: format.Newest, Limits: w.limits}, w.all(), w.now); err == nil {
			call := w.submitCode(code, "")
			w.settle()
			_, _ = exec.DecodeReply(w.replies[call], code)
		}
	})
}

// A corrupt entry, checkpoint or reply gives an error, never a panic.
func FuzzDecoders(f *testing.F) {
	w := newWorld(f, 1, 2, mix)
	for _, code := range sampleCodes() {
		w.submitCode(code, "id")
		l := w.logs[w.random.IntN(3)]
		e := Entry{Limits: w.limits, Requests: l.requests}
		for _, messages := range l.main.Outbox().Unacknowledged {
			e.Messages = messages
		}
		f.Add(e.Encode())
		w.step(l, everybody)
		f.Add(l.main.AppendState(nil))
	}
	f.Fuzz(func(_ *testing.T, data []byte) {
		for _, m := range []Machine{NewScheduler(0, routing.Even(2)), NewScheduler(0, routing.Even(1)), NewSequencer(routing.Even(2))} {
			m.Use(w.env)
			_, _ = (&replica{Machine: m, store: mapStore{values: map[string]lsm.Value{}}}).apply(1, data)
		}
		_, _ = RestoreScheduler(0, routing.Even(2), data)
		_, _ = RestoreSequencer(routing.Even(2), data)
		_, _ = exec.DecodeReply(data, nil)
	})
}
