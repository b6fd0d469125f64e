package scenario

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// register makes run version 1 of the procedure "work", which writes the keys in its
// arguments. It returns a function that makes a call.
func (w world) register(run func(c txn.Call, keys []string)) func(keys ...string) *txn.Txn {
	w.Options.Procedures = []txn.Procedure{{Name: "work", Version: 1,
		Keys: func(_ txn.Reader, args []byte) (txn.Keys, error) {
			return txn.Keys{Writes: strings.Fields(string(args))}, nil
		},
		Run: func(c txn.Call, args []byte) ([]byte, error) {
			run(c, strings.Fields(string(args)))
			return nil, nil
		}}}
	return func(keys ...string) *txn.Txn { return txn.New().Call("work", 1, []byte(strings.Join(keys, " "))) }
}

// registerWriter registers a procedure that writes whatever *value is when it runs.
func (w world) registerWriter(value *string) func(keys ...string) *txn.Txn {
	// No checkpoint comes between the calls and the kill.
	w.Options.MemtableSize, w.Options.LogSize = 1<<20, 1<<20
	return w.register(func(c txn.Call, keys []string) {
		for _, key := range keys {
			c.Put(key, []byte(*value))
		}
	})
}

// requireRefusal fails unless m does not start, names the procedure, and writes nothing.
func (w world) requireRefusal(m *sim.Machine) {
	m.Damaged = true
	m.Hook = func(op memfs.Op) error {
		changes := []memfs.OpKind{memfs.OpWrite, memfs.OpCreate, memfs.OpRename, memfs.OpRemove}
		w.require(!slices.Contains(changes, op.Kind), "the refused start does a %v of %s", op.Kind, op.Path)
		return nil
	}
	err := m.Start()
	w.requireError(err, txn.ErrCorruption)
	w.require(strings.Contains(err.Error(), `version 1 of the procedure "work"`), "the error is %v", err)
	m.Kill()
	m.Hook, m.Damaged = nil, false
}

func TestSlowProcedureCausesNoElection(t *testing.T) {
	run(t, func(w world) {
		call := w.register(func(c txn.Call, keys []string) {
			w.Sleep(3 * time.Second)
			c.Put(keys[0], []byte("done"))
		})
		leader, second, third := w.trio()
		term := w.group(leader, 0).Term
		w.commit(leader, call("k"))
		w.agree(leader, second, third)
		after := w.group(second, 0).Term
		w.require(after == term, "the term went from %d to %d", term, after)
		w.requireValue(third, "k", "done")
	})
}

func TestLeaderWhoseApplierIsStuckYields(t *testing.T) {
	run(t, func(w world) {
		// The leader runs the call first, since it does not wait for the commit.
		calls, stuck := 0, true
		call := w.register(func(txn.Call, []string) {
			calls++
			for isLeader := calls == 1; isLeader && stuck; {
				w.Sleep(100 * time.Millisecond)
			}
		})
		leader, second, third := w.trio()
		_, err := exec(leader, time.Second, call("k"))
		w.requireError(err, txn.ErrOutcomeUnknown)
		w.problem(leader, status.ReplicaStuck)
		w.leader(second, 0, leader)
		for i := range 100 {
			w.commit(second, put("k", fmt.Sprint(i)))
		}
		stuck = false
		w.agree(leader, second, third)
	})
}

func TestLastCallIsCheckedOnceATickHasPassed(t *testing.T) {
	run(t, func(w world) {
		value := "old"
		call := w.registerWriter(&value)
		m := w.embed(2)
		first, second := keyOn("k", 0, 2), keyOn("k", 1, 2)
		w.commit(m, call(first, second))
		w.Sleep(150 * time.Millisecond)
		m.Kill()

		value = "new"
		w.requireRefusal(m)
		value = "old"
		w.Must(m.Start())
		w.requireValue(m, second, "old")
	})
}

func TestIdleDatabaseWritesNoMoreMarks(t *testing.T) {
	run(t, func(w world) {
		call := w.registerWriter(new("v"))
		m := w.embed(1)
		w.commit(m, call("k"))
		w.Sleep(time.Second)
		m.Hook = func(op memfs.Op) error {
			w.require(op.Kind != memfs.OpWrite, "an idle database writes %s", op.Path)
			return nil
		}
		w.Sleep(3 * time.Second)
		m.Hook = nil
	})
}

func TestMemberWithAnEditedProcedureDoesNotStart(t *testing.T) {
	run(t, func(w world) {
		value := "old"
		call := w.registerWriter(&value)
		leader, second, third := w.trio()
		w.commit(leader, call("k"))
		w.Sleep(time.Second)
		third.Kill()

		value = "new"
		w.requireRefusal(third)
		w.commit(leader, put("other", "the majority goes on"))
		value = "old"
		w.Must(third.Start())
		w.agree(leader, second, third)
	})
}

func TestOnlyALogWithCallsIsReadForTheCheck(t *testing.T) {
	readsToRestart := func(registers, calls bool) (reads int) {
		err := simulate(1, func(w world) {
			call := w.registerWriter(new("v"))
			if !registers {
				w.Options.Procedures = nil
			}
			x := put("k", "v")
			if calls {
				x = call("k")
			}
			m := w.embed(1)
			w.commit(m, x)
			w.commit(m, x)
			m.Kill()
			m.Hook = func(op memfs.Op) error {
				if op.Kind == memfs.OpRead {
					reads++
				}
				return nil
			}
			w.Must(m.Start())
			m.Hook = nil
		})
		if err != nil {
			t.Fatal(err)
		}
		return reads
	}
	bare, registered, called := readsToRestart(false, false), readsToRestart(true, false), readsToRestart(true, true)
	if registered != bare || called <= bare {
		t.Errorf("a start takes %d reads without a procedure, %d if one is registered, and %d if that was called", bare, registered, called)
	}
}

func TestProcedureThatHangsInTheCheckIsNamedAndStillChecked(t *testing.T) {
	run(t, func(w world) {
		value, hangs := "old", false
		w.Options.MemtableSize = 1 << 20
		call := w.register(func(c txn.Call, keys []string) {
			for hangs {
				w.Sleep(100 * time.Millisecond)
			}
			c.Put(keys[0], []byte(value))
		})
		m := w.embed(1)
		w.commit(m, call("k"))
		w.Sleep(time.Second)
		m.Kill()

		value, hangs = "new", true
		began := w.Now()
		w.Must(m.Start())
		w.require(w.Now()-began < 6*time.Second, "the start took %v", w.Now()-began)
		p := w.problem(m, status.ReplicaStuck)
		w.require(strings.Contains(p.Cause, `the procedure "work"`), "the problem is %+v", p)

		m.Damaged, hangs = true, false
		p = w.problem(m, status.StorageFailed)
		w.require(strings.Contains(p.Cause, `the procedure "work" was edited`), "the problem is %+v", p)
		m.Kill()
		value, m.Damaged = "old", false
		w.Must(m.Start())
		w.requireValue(m, "k", "old")
	})
}

func TestCallsBeforeAFinalizeAreCheckedAfterIt(t *testing.T) {
	run(t, func(w world) {
		value := "old"
		call := w.registerWriter(&value)
		w.Options.Format = format.V1
		m := w.embed(1)
		w.commit(m, call("k"))
		w.Must(m.Call(patience, func(ctx context.Context, n *node.Node) error { return n.Finalize(ctx) }))
		w.Sleep(time.Second)
		m.Kill()
		value = "new"
		w.requireRefusal(m)
	})
}
