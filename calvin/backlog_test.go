package calvin

import (
	"testing"

	"github.com/ordaindb/ordain/txn"
)

func TestABacklogIsMoreThanOneEpochWaiting(t *testing.T) {
	w := newWorld(t, 1, 2)
	first := w.logs[0].main.Machine.(*Scheduler)
	for epoch, want := range []bool{false, true} {
		for _, name := range []string{"a", "b"} {
			w.submit(txn.New().Add(w.keyOn(0, name), txn.Int(1)).Add(w.keyOn(1, name), txn.Int(1)))
		}
		w.step(w.sequencer(), everybody)
		if w.step(w.logs[0], everybody); first.HasBacklog() != want {
			t.Errorf("after %d epochs, HasBacklog is not %v", epoch+1, want)
		}
	}
	if w.settle(); first.HasBacklog() {
		t.Error("the backlog outlasts its transactions")
	}
}
