package scenario

import (
	"errors"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

const installed = "installed a snapshot"

// installs fails unless a snapshot is installed after cause, and m then has
// applied as much as any node.
func (w world) installs(m *sim.Machine, cause func()) {
	before := w.Counts[installed]
	cause()
	w.Until(patience, func() error {
		if w.Counts[installed] == before {
			return errors.New("no snapshot is installed")
		}
		s := w.status(m)
		for _, g := range s.Cluster.Groups {
			for _, r := range g.Replicas {
				if r.Node == s.Cluster.Self && r.Lag > 0 {
					return errors.New(m.Address + " lags")
				}
			}
		}
		return nil
	})
}

// troubleInInstall has strike hit one operation of a follower's snapshot
// install, and reports whether there was one of that number.
func (w world) troubleInInstall(number int, strike func(*sim.Machine) error) (struck bool) {
	leader, _, late := w.trio()
	w.commit(leader, put("first", "v").Put("second", txn.String("v")).Put("kept", txn.String("v")))
	w.Converge(w.Machines...)
	mend := w.Isolate(late)
	w.commit(leader, txn.New().Delete("first"))
	w.churn(leader)
	late.Hook = func(op memfs.Op) error {
		if !changesDisk(op) {
			return nil
		}
		if number--; number != -1 {
			return nil
		}
		struck = true
		w.Logf("the %v of %s is hit", op.Kind, op.Path)
		return strike(late)
	}
	before := w.Counts[installed]
	mend()
	w.Sleep(time.Second)
	w.require(struck || w.Counts[installed] > before, "the follower needs no snapshot")
	late.Hook = nil

	// A second snapshot follows at once, every other time.
	w.commit(leader, txn.New().Delete("second"))
	if w.Random().IntN(2) == 0 {
		mend = w.Isolate(late)
		w.churn(leader)
		mend()
	}
	if s, err := late.Status(); err == nil && strings.Contains(s.Problem, "repair the disk") {
		late.Kill()
	}
	late.Disk.SetCapacity(0)
	w.Must(late.Start())
	w.agree(w.Machines...)
	late.CutPower()
	w.Must(late.Start())
	w.agree(w.Machines...)
	for key, want := range map[string]string{"first": "", "second": "", "kept": "v"} {
		got, err := late.Get(patience, key, txn.ReadOptions{Stale: true})
		w.require(err == nil && got == want, "%s holds %q, %v", key, got, err)
	}
	return struck
}

func TestTroubleAtEachOperationOfAnInstall(t *testing.T) {
	for name, strike := range map[string]func(*sim.Machine) error{
		"power cut": func(m *sim.Machine) error { m.CutPower(); return nil },
		"kill":      func(m *sim.Machine) error { m.Kill(); return nil },
		"full disk": func(m *sim.Machine) error { m.Disk.SetCapacity(max(m.Disk.Used(), 1)); return nil },
		"failure":   func(*sim.Machine) error { return syscall.EIO },
	} {
		t.Run(name, func(t *testing.T) {
			for number, struck := 0, true; struck; number += size(11, 1, 1) {
				if err := simulate(uint64(number), func(w world) { struck = w.troubleInInstall(number, strike) }); err != nil {
					t.Fatalf("operation %d: %v", number, err)
				}
			}
		})
	}
}

func TestInstallBesideAFailedLogRaisesNoAlarm(t *testing.T) {
	installs := 0
	for seed := range uint64(10) {
		if err := simulate(seed, func(w world) {
			all := w.cluster(3, 4)
			mend := w.Isolate(all[2])
			w.churn(all[0])
			w.churn(all[0])
			// The first group to write fails the log, while others still receive.
			all[2].Hook = func(op memfs.Op) error {
				if changesDisk(op) && strings.Contains(op.Path, "/wal/") {
					return syscall.EIO
				}
				return nil
			}
			before := w.Counts[installed]
			mend()
			w.Sleep(2 * time.Second)
			installs += w.Counts[installed] - before
			w.require(w.Counts["replicas have diverged"] == 0, "a replica gave the digest from before its snapshot")
		}); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
	if installs == 0 {
		t.Fatal("no snapshot was installed")
	}
}

func TestMemberAddedAfterTheLogWasCutCatchesUp(t *testing.T) {
	run(t, func(w world) {
		all := w.cluster(3, 2)
		w.churn(all[0])
		added := w.NewMachine()
		w.Must(added.Start())
		w.installs(added, func() { w.Must(add(all[1], added, patience)) })
		w.agree(w.Machines...)
		w.require(len(w.status(added).VShards) > 0, "the new member has no replica")
	})
}
