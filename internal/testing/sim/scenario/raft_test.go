package scenario

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// trio returns a cluster of three nodes and one vShard, the leader first.
func (w world) trio() (leader, second, third *sim.Machine) {
	leader = w.leader(w.cluster(3, 1)[0], 0)
	return leader, w.Others(leader)[0], w.Others(leader)[1]
}

func TestKillBetweenApplyingAndCheckpoint(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize, w.Options.LogSize = 0, 0
		all, l := w.cluster(3, 2), ledger{}
		for _, m := range all {
			l.work(w, m, 6, w.succeeds)
			v := w.status(m).VShards[0]
			w.require(v.Applied > v.Checkpoint, "all that is applied is recorded: %+v", v)
			m.Kill()
			w.requireError(w.Others(m)[0].Verify(), txn.ErrUnavailable)
			w.Must(m.Start())
			w.agree(all...)
			l.check(w, m)
		}
	})
}

func TestDeposedLeaderServesNoStaleRead(t *testing.T) {
	run(t, func(w world) {
		old, other, _ := w.trio()
		w.commit(old, put("k", "old"))
		// The answers to these reads arrive again, while the later ones are open.
		w.Weather = sim.Weather{Repeat: 1, Longest: 5 * time.Second}
		for range 20 {
			w.requireValue(old, "k", "old")
		}
		resumes := w.Now() + 9*time.Second
		old.Pause(9 * time.Second)
		w.leader(other, 0, old)
		w.commit(other, put("k", "new"))
		w.require(w.Now() < resumes, "the election outlasts the pause")
		mend := w.Isolate(old)
		w.Sleep(resumes - w.Now() - time.Millisecond)
		for w.Now() < resumes+2*time.Second {
			got, err := old.Get(300*time.Millisecond, "k", txn.ReadOptions{})
			w.require(err != nil, "the deposed leader reads %q", got)
		}
		mend()
		w.requireValue(old, "k", "new")
	})
}

func TestStaleReadOnANodeThatIsCutOff(t *testing.T) {
	run(t, func(w world) {
		all, a, b := w.cluster(3, 2), keyOn("k", 0, 2), keyOn("k", 1, 2)
		w.commit(all[0], put(a, "old").Put(b, txn.String("old")))
		w.Converge(all...)
		reads := func(want string) error {
			rows, err := all[2].Scan(time.Second, txn.Range{ReadOptions: txn.ReadOptions{Stale: true}})
			w.require(err == nil && len(rows) == 2 && string(rows[0].Value) == string(rows[1].Value), "a stale scan gives %v, %v", rows, err)
			if string(rows[0].Value) != want {
				return fmt.Errorf("a stale scan gives %q, want %q", rows[0].Value, want)
			}
			return nil
		}
		mend := w.Isolate(all[2])
		w.Sleep(2 * time.Second)
		w.commit(all[0], put(a, "new").Put(b, txn.String("new")))
		w.Must(reads("old"))
		mend()
		w.Until(patience, func() error { return reads("new") })
	})
}

func liveHeap() int64 {
	var stats runtime.MemStats
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestLogAndMemoryLevelOffWithNodesDown(t *testing.T) {
	const size = 16 << 10
	for down := 1; down <= 2; down++ {
		run(t, func(w world) {
			w.Options.Retention, w.Options.MemtableSize = time.Second, 256<<10
			leader, _, _ := w.trio()
			for _, m := range w.Others(leader)[:down] {
				m.CutPower()
			}
			// Each round offers 3 MiB.
			round := func() (disk, heap int64) {
				for range 200 {
					_, _ = exec(leader, 20*time.Millisecond, put("k", strings.Repeat("v", size))) // Without a quorum it fails.
					w.Sleep(40 * time.Millisecond)
				}
				return leader.Disk.Used(), liveHeap()
			}
			disk, heap := round()
			round()
			laterDisk, laterHeap := round()
			w.require(laterDisk < disk+2<<20 && laterHeap < heap+3<<20,
				"with %d down, the disk goes from %d to %d bytes, and the heap from %d to %d", down, disk, laterDisk, heap, laterHeap)
			for _, m := range w.Machines {
				w.Must(m.Start())
			}
			w.agree(w.Machines...)
		})
	}
}

func TestIdleClusterWritesNothing(t *testing.T) {
	run(t, func(w world) {
		all, l := w.cluster(3, 2), ledger{}
		l.work(w, all[0], 5, w.succeeds)
		w.Sleep(10 * time.Second)
		before := w.status(all[1])
		w.Sleep(time.Minute)
		after := w.status(all[1])
		w.require(after.LogBytes == before.LogBytes && after.VShards[0].Applied == before.VShards[0].Applied, "from %+v to %+v", before, after)
	})
}

func TestReturningNodeDisturbsNobody(t *testing.T) {
	for _, removed := range []bool{false, true} {
		run(t, func(w world) {
			leader := w.leader(w.cluster(4, 1)[0], 0)
			hosts := w.hosts(leader, 0)
			away := hosts[0]
			if away == leader {
				away = hosts[1]
			}
			mend := w.Isolate(away)
			w.Sleep(10 * time.Second)
			if removed {
				w.Must(remove(leader, away, patience))
			}
			before := w.group(leader, 0)
			mend()
			w.Sleep(10 * time.Second)
			after := w.group(leader, 0)
			w.require(after.Leader == before.Leader && after.Term == before.Term, "from %+v to %+v", before, after)
			s := w.status(away)
			w.require(s.Serving != removed && removed == strings.Contains(s.Problem, "no longer a member"), "the node that returns says %q", s.Problem)
		})
	}
}

func TestDeposedLeaderDropsASuffixAcrossSegments(t *testing.T) {
	run(t, func(w world) {
		w.Options.LogSize = 4 << 20
		old, other, _ := w.trio()
		before, mend := w.status(old).LogBytes, w.Isolate(old)
		for i := range 6 {
			_, err := exec(old, 50*time.Millisecond, put(fmt.Sprint("lost/", i), strings.Repeat("v", 20<<10)))
			w.requireError(err, txn.ErrOutcomeUnknown)
		}
		w.require(w.status(old).LogBytes > before+3*w.Options.SegmentSize, "the suffix is short")
		w.leader(other, 0, old)
		w.commit(other, put("k", "v"))
		mend()
		for range 2 {
			w.requireValue(old, "k", "v")
			old.CutPower()
			w.Must(old.Start())
		}
		w.agree(w.Machines...)
		w.requireValue(old, "lost/0", "")
		w.require(w.Counts["another leader's entries replace some"] > 0, "no entry was replaced")
	})
}

func TestWritesResumeSoonAfterALeaderIsLost(t *testing.T) {
	for name, c := range map[string]struct {
		lose   func(world, *sim.Machine)
		within time.Duration
	}{
		"kill":      {func(_ world, m *sim.Machine) { m.Kill() }, 100 * time.Millisecond},
		"stop":      {func(w world, m *sim.Machine) { w.Must(m.Stop()) }, 10 * time.Millisecond},
		"partition": {func(w world, m *sim.Machine) { w.Isolate(m) }, 2 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w world) {
				leader, other, _ := w.trio()
				c.lose(w, leader)
				start := w.Now()
				w.commit(other, put("k", "v"))
				w.require(w.Now()-start < c.within, "the write takes %v of simulated time", w.Now()-start)
			})
		})
	}
}

func TestWrongClockDoesNotDragTheOthers(t *testing.T) {
	run(t, func(w world) {
		leader, other, _ := w.trio()
		first := w.commit(other, put("k", "1")).Timestamp
		for _, skew := range []time.Duration{time.Hour, -time.Hour} {
			leader.SetSkew(skew)
			for range 4 {
				at := w.commit(other, put("k", "2")).Timestamp
				w.require(at > first && time.Duration(at-first) < 10*time.Second, "a commit at %d follows one at %d", at, first)
				first = at
				w.Sleep(200 * time.Millisecond)
			}
		}
	})
}

func TestDeadlineTellsUnknownFromNotApplied(t *testing.T) {
	run(t, func(w world) {
		leader, second, third := w.trio()
		mend := w.Cut(w.Others(leader), []*sim.Machine{leader})
		_, err := exec(leader, 50*time.Millisecond, put("proposed", "v"))
		w.requireError(err, txn.ErrOutcomeUnknown)
		mend()
		w.Sleep(time.Second)
		w.requireValue(second, "proposed", "v")

		mend = w.Isolate(third)
		w.Sleep(2 * time.Second)
		_, err = exec(third, 50*time.Millisecond, put("refused", "v"))
		w.requireError(err, txn.ErrUnavailable)
		mend()
		w.agree(w.Machines...)
		w.requireValue(third, "refused", "")
	})
}

func TestLostReplyHasOneEffectAndTheFirstResult(t *testing.T) {
	a, b := keyOn("k", 0, 2), keyOn("k", 1, 2)
	local, across := txn.New().Add(a, txn.Int(1)).Get(a).Encoded(), txn.New().Add(a, txn.Int(1)).Get(a).Add(b, txn.Int(1)).Encoded()
	session := node.Session{ID: [16]byte{1}, Sequence: 1}
	for _, request := range []node.Request{{Code: local, ID: "id"}, {Code: across, ID: "id"}, {Code: local, Session: session}, {Code: across, Session: session}} {
		run(t, func(w world) {
			all := w.cluster(3, 2)
			all[2].Kill()
			w.commit(all[0], put(a, "0").Put(b, txn.String("0")))
			first, err := all[0].Exec(patience, request)
			w.Must(err)
			w.commit(all[0], txn.New().Add(a, txn.Int(10)))
			retry := func(m *sim.Machine) {
				w.requireValue(m, a, "11")
				again, err := m.Exec(patience, request)
				w.require(err == nil && fmt.Sprint(again) == fmt.Sprint(first), "a retry gets %v, %v after %v", again, err, first)
				w.requireValue(m, a, "11")
			}
			retry(all[1])
			w.churn(all[0])
			all[0].CutPower()
			w.Must(all[0].Start())
			retry(all[0])
			w.installs(all[2], func() { w.Must(all[2].Start()) })
			retry(all[2])
			w.agree(all...)
		})
	}
}
