package calvin

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/txn"
)

func TestEveryWritePathWaitsForAWaitingBatch(t *testing.T) {
	const held = "{p}k"
	tagged := txn.Range{Prefix: "{p}"}
	for name, write := range map[string]*txn.Txn{
		"put":          txn.New().Put(held, txn.Int(9)),
		"expiry":       txn.New().PutTTL(held, txn.Int(9), time.Nanosecond),
		"delete":       txn.New().Delete(held),
		"range delete": txn.New().DeleteRange(tagged),
		"update where": txn.New().UpdateWhere(tagged, txn.Current().Gt(txn.Int(0)), txn.Int(9)),
		"delete where": txn.New().DeleteWhere(tagged, txn.Current().Gt(txn.Int(0))),
		"dependent":    txn.New().At(txn.Value("{p}pointer")).Delete(),
		"procedure":    txn.New().Call(mix.Name, 0, []byte(held+" "+held)),
	} {
		holders := map[string]*txn.Txn{"key": txn.New().Get(held), "range": txn.New().Scan(txn.Range{From: held, To: held + "\x00"})}
		for holder, read := range holders {
			t.Run(name+" behind a "+holder, func(t *testing.T) {
				w := newWorld(t, 1, 2, mix)
				setup := txn.New().Put(held, txn.Int(1))
				if name == "dependent" {
					setup.Put("{p}pointer", txn.String(held))
				}
				_, err := w.exec(setup)
				w.must(err)
				here := w.logs[0]
				if len(here.main.store.values) == 0 {
					here = w.logs[1]
				}
				batch := w.submit(read.Add(w.keyOn(1-here.address, "far"), txn.Int(1)))
				w.step(w.sequencer(), everybody)
				w.step(here, everybody)
				writer := w.submit(write)
				if w.step(here, everybody); w.replies[writer] != nil {
					t.Fatal("the write went ahead of a batch that holds the key")
				}
				w.settle()
				first, err := exec.DecodeReply(w.replies[batch], nil)
				w.must(err)
				second, err := exec.DecodeReply(w.replies[writer], nil)
				if w.must(err); string(first.Reads[0].Value) != "1" || second.Timestamp <= first.Timestamp {
					t.Fatalf("the batch got %+v, and the write %+v", first, second)
				}
			})
		}
	}
}

func TestAHotKeyCostsOneExchangeAnEpoch(t *testing.T) {
	w := newWorld(t, 1, 2)
	a, b := w.keyOn(0, "a"), w.keyOn(1, "b")
	for range 500 {
		w.submit(txn.New().Add(a, txn.Int(-1)).Add(b, txn.Int(1)))
	}
	for _, l := range []*log{w.sequencer(), w.logs[0], w.logs[1]} {
		w.step(l, everybody)
	}
	if len(w.replies) != 500 {
		t.Fatalf("%d of 500 ran after one exchange", len(w.replies))
	}
}

func TestNoQueueFailsOnlyBehindAWriteOfItsEpoch(t *testing.T) {
	for vShards := 1; vShards <= 2; vShards++ {
		w := newWorld(t, 1, vShards)
		a, b := w.keyOn(0, "a"), w.keyOn(uint16(vShards-1), "b")
		eager := txn.New().NoQueue().Add(a, txn.Int(1)).Add(b, txn.Int(1))
		w.submit(txn.New().Get(a).Get(b))
		first, second := w.submit(eager), w.submit(eager)
		w.settle()
		_, err := exec.DecodeReply(w.replies[second], nil)
		if failure, ok := errors.AsType[*txn.Error](err); !ok || failure.Reason != txn.ErrSequencerConflict || failure.Key != a {
			t.Errorf("the second got %v", err)
		}
		if _, err := w.exec(eager); err != nil || w.replies[first].Status() != exec.Committed {
			t.Errorf("the first got %q, and one of the next epoch %v", w.replies[first], err)
		}
	}
}

func TestLimitsAbortTheWholeTransaction(t *testing.T) {
	big := txn.String(strings.Repeat("v", 600))
	for vShards := 1; vShards <= 2; vShards++ {
		w := newWorld(t, 1, vShards)
		a, b := w.keyOn(0, "a"), w.keyOn(uint16(vShards-1), "b")
		_, err := w.exec(txn.New().Put(a, big).Put(b, big))
		w.must(err)
		for _, c := range []struct {
			limit  *int
			t      *txn.Txn
			reason txn.Reason
		}{
			{&w.limits.Read, txn.New().Require(txn.Value(a).Eq(txn.Value(b))), txn.ErrTxnTooLarge},
			{&w.limits.Write, txn.New().Put(a, big).Put(b, big), txn.ErrTxnTooLarge},
			{&w.limits.Reply, txn.New().Get(a).Get(b), txn.ErrReplyTooLarge},
			{&w.limits.Examine, txn.New().Scan(txn.Range{}), txn.ErrTxnTooLarge},
		} {
			*c.limit = 1000
			_, err := w.exec(txn.New().If(txn.Exists("mark"), nil, txn.New().Put("mark", txn.Int(1))).If(txn.Exists("mark"), c.t, nil))
			w.limits = exec.DefaultLimits()
			if after, _ := w.exec(txn.New().Get("mark")); !errors.Is(err, c.reason) || after.Reads[0].Found {
				t.Errorf("%d vShards: got %v, want %v; afterwards %+v", vShards, err, c.reason, after.Reads)
			}
		}
	}
}

func TestAMispredictionLeavesTheIDFree(t *testing.T) {
	w := newWorld(t, 1, 1)
	_, err := w.exec(txn.New().Put("owner", txn.String("alice")))
	w.must(err)
	pay := txn.New().At(txn.Value("owner")).Add(txn.Int(5)).WithID("pay")
	w.submit(txn.New().Put("owner", txn.String("bob")))
	stale := w.submit(pay)
	if w.settle(); w.replies[stale].Status() != exec.Mispredicted {
		t.Fatalf("got %q", w.replies[stale])
	}
	first, err := w.exec(pay)
	w.must(err)
	_, err = w.exec(txn.New().Put("owner", txn.String("carol")))
	w.must(err)
	again, err := w.exec(pay)
	w.must(err)
	got, _ := w.exec(txn.New().Scan(txn.Range{To: "o"}))
	if again.Timestamp != first.Timestamp || len(got.Reads) != 1 || got.Reads[0].Key != "bob" || string(got.Reads[0].Value) != "5" {
		t.Fatalf("first %+v, again %+v, stored %+v", first, again, got.Reads)
	}
}
