package scenario

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

func TestRefusedRetryGetsTheFirstOutcome(t *testing.T) {
	onBoth(t, 2, func(w world, m *sim.Machine) {
		pay := func(id string) *txn.Txn { return txn.New().At(txn.Value("owner")).Add(txn.Int(5)).WithID(id) }
		w.commit(m, txn.New().Put("owner", txn.Int(0)))
		first := w.commit(m, pay("first"))
		requireRecalled := func(refusal txn.Reason) {
			again, err := exec(m, patience, pay("first"))
			w.require(err == nil && again.Timestamp == first.Timestamp, "after %v, the retry gets %+v (%v)", refusal, again, err)
			_, err = exec(m, patience, pay("new"))
			w.requireError(err, refusal)
			w.require(txn.Retryable(err), "a first attempt gets %v", err)
		}

		// The owner changes after every prediction, until the circuit opens.
		open := false
		var callers []func()
		for range 30 {
			callers = append(callers, w.Go(func() {
				for !open {
					_, err := exec(m, time.Second, txn.New().Add("owner", txn.Int(1)).At(txn.Value("owner")).Add(txn.Int(0)))
					_, other := exec(m, time.Second, pay(""))
					open = open || errors.Is(other, txn.ErrOllpCircuitOpen)
					w.require(err == nil || txn.ClassOf(err) >= txn.NotApplied, "%v", err)
					w.mustExec(m, txn.New().Add("owner", txn.Int(1)))
				}
			}))
		}
		for _, wait := range callers {
			wait()
		}
		requireRecalled(txn.ErrOllpCircuitOpen)
	})
}

func TestRetryOnAFullDiskOrWithoutAQuorumIsNotCalledUnapplied(t *testing.T) {
	run(t, func(w world) {
		m, second, third := w.trio()
		pay := func(id string) *txn.Txn { return txn.New().Add("k", txn.Int(5)).WithID(id) }
		first := w.commit(m, pay("first"))
		for _, m := range w.Machines {
			m.Disk.SetCapacity(1)
		}
		w.Sleep(2 * time.Second)
		again, err := exec(m, patience, pay("first"))
		w.require(err == nil && again.Timestamp == first.Timestamp, "the retry gets %+v (%v)", again, err)
		_, err = exec(m, patience, pay("new"))
		w.requireError(err, txn.ErrOutOfSpace)

		second.Kill()
		third.Kill()
		w.Sleep(3 * time.Second)
		_, err = exec(m, patience, pay("first"))
		w.require(txn.ClassOf(err) == txn.Unknown && !txn.Retryable(err), "without a quorum the retry gets %v", err)
	})
}

func TestProcedureThatNeverReturnsIsNamedAndCanBeMended(t *testing.T) {
	run(t, func(w world) {
		var m *sim.Machine
		mended := false
		w.Options.Procedures = []txn.Procedure{{Name: "spin", Version: 3,
			Keys: func(_ txn.Reader, key []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{string(key)}}, nil },
			Run: func(txn.Call, []byte) ([]byte, error) {
				// It lasts as long as its process, which has a disk of its own.
				for disk := m.Disk; !mended && m.Disk == disk; {
					w.Sleep(100 * time.Millisecond)
				}
				return nil, errors.New("too hard")
			}}}
		// The call has to be in the log before it runs.
		w.Options.NoSpeculation = true
		m = w.embed(2)
		stuck, free := keyOn("k", 0, 2), keyOn("k", 1, 2)
		requireNamed := func() {
			p := w.problem(m, status.ReplicaStuck)
			w.require(p.Group == "vshard-0" && strings.Contains(p.Cause, `version 3 of the procedure "spin"`), "the problem is %+v", p)
			w.mustExec(m, txn.New().Add(free, txn.Int(1)))
		}
		_, err := exec(m, time.Second, txn.New().Call("spin", 3, []byte(stuck)))
		w.requireError(err, txn.ErrOutcomeUnknown)
		requireNamed()
		w.require(w.Counts["the node has a problem"] == 1, "it is logged %d times", w.Counts["the node has a problem"])

		m.Kill()
		w.Must(m.Start())
		requireNamed()

		m.Kill()
		mended = true
		w.Must(m.Start())
		w.Converge(m)
		w.requireValue(m, free, "2")
	})
}

func stamper(version uint32) txn.Procedure {
	return txn.Procedure{Name: "stamp", Version: version,
		Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{"k"}}, nil },
		Run: func(c txn.Call, _ []byte) ([]byte, error) {
			c.Put("k", []byte{byte('0' + version)})
			return nil, nil
		}}
}

func TestRetryIsNotCalledUnappliedWhereItCouldNotRunAgain(t *testing.T) {
	run(t, func(w world) {
		w.Options.Procedures = []txn.Procedure{stamper(1)}
		all := w.cluster(3, 2)
		call := txn.New().Call("stamp", 1, nil).WithID("once")
		first := w.commit(all[0], call)
		w.Converge(all...)
		w.Options.Procedures = nil
		w.Must(all[1].Stop())
		w.Must(all[1].Start())
		w.Converge(all...)
		for _, m := range all {
			again, err := exec(m, patience, call)
			w.require(err == nil && again.Timestamp == first.Timestamp, "with the procedure retired, %s says %+v (%v)", m.Address, again, err)
		}
		all[2].Wipe()
		w.Must(all[2].Start())
		_, err := exec(all[2], patience, call)
		w.require(txn.ClassOf(err) == txn.Unknown, "an empty node says %v", err)
	})
}

func TestCallIsRefusedUntilEveryMemberHasItsProcedure(t *testing.T) {
	run(t, func(w world) {
		w.Options.Procedures = []txn.Procedure{stamper(1)}
		all := w.cluster(3, 2)
		w.Options.Procedures = []txn.Procedure{stamper(1), stamper(2)}
		upgrade := func(m *sim.Machine) {
			_ = m.Stop() // It may be down already.
			w.Must(m.Start())
		}
		requireRefused := func() {
			_, err := exec(all[0], patience, txn.New().Call("stamp", 2, nil))
			w.require(errors.Is(err, txn.ErrUnknownProcedure) && strings.Contains(err.Error(), all[2].Address), "the call gets %v", err)
			w.commit(all[0], txn.New().Call("stamp", 1, nil))
		}
		upgrade(all[1])
		// The call comes before the node has heard anybody.
		upgrade(all[0])
		requireRefused()
		all[2].Kill()
		w.Sleep(3 * time.Second)
		requireRefused()
		// Only its peer remembers the member that is down.
		upgrade(all[0])
		requireRefused()
		upgrade(all[2])
		w.Sleep(time.Second)
		w.commit(all[0], txn.New().Call("stamp", 2, nil))
		w.agree(all...)
		w.requireValue(all[2], "k", "2")
	})
}
