package scenario

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// fill puts value at one key after another until the disk is full, and returns how many fitted.
func (w world) fill(m *sim.Machine, value string) (count int) {
	for ; ; count++ {
		if _, err := exec(m, patience, put(fmt.Sprint("row/", count), value)); err != nil {
			w.requireError(err, txn.ErrOutOfSpace)
			return count
		}
		w.Sleep(20 * time.Millisecond)
	}
}

func TestFullDiskServesReadsAndDeletesAndRecovers(t *testing.T) {
	value := strings.Repeat("v", 8<<10)
	for _, vShards := range []int{1, 3} {
		run(t, func(w world) {
			w.Options.Headroom, w.Options.Retention, w.Options.MemtableSize = 512<<10, time.Second, 32<<10
			m := w.embed(vShards)
			m.Disk.SetCapacity(1500 << 10)
			count := w.fill(m, value)
			w.require(count > 30, "only %d rows fit", count)
			// Whatever the store gives back by itself is taken by another program.
			m.Disk.SetCapacity(m.Disk.Used() + 300<<10)
			for range 2 {
				w.Sleep(time.Second)
				_, err := exec(m, patience, put("more", "v"))
				w.requireError(err, txn.ErrOutOfSpace)
				s := w.status(m)
				w.require(!s.Serving && strings.Contains(s.Problem, "full"), "the status hides the full disk: %+v", s)
				rows, err := m.Scan(patience, txn.Range{})
				w.require(err == nil && len(rows) == count, "a scan gives %d of %d rows: %v", len(rows), count, err)
				m.CutPower()
				w.Must(m.Start())
			}
			for i := 1; i < count; i += 2 {
				_, err := exec(m, patience, txn.New().Delete(fmt.Sprint("row/", i)).Delete(fmt.Sprint("row/", i+1)))
				w.Must(err)
				// The log is freed at ticks, and this disk holds only a few dozen writes.
				w.Sleep(50 * time.Millisecond)
			}
			// Nothing but those deletes makes room.
			w.commit(m, put("more", "v"))
			w.requireValue(m, "row/0", value)
			w.requireValue(m, "row/1", "")
		})
	}
}

func TestDiskFillsAtEachOperation(t *testing.T) {
	atEachOperation(t, size(29, 1, 1), func(w world, number int) (filled bool) {
		m, l := w.Embed(), ledger{}
		m.Hook = func(memfs.Op) error {
			if number--; number == -1 {
				filled = true
				m.Disk.SetCapacity(m.Disk.Used() + 1)
			}
			return nil
		}
		if err := m.Start(); err != nil {
			w.requireError(err, txn.ErrOutOfSpace)
		} else {
			l.work(w, m, transfers*2/3, func(_ time.Duration, err error) bool {
				// One that was on its way to the log waits there for room.
				w.require(err == nil || errors.Is(err, txn.ErrOutOfSpace) || errors.Is(err, txn.ErrOutcomeUnknown), "a transfer fails: %v", err)
				return err == nil
			})
			w.readWhileFull(m, l)
			if w.Random().IntN(2) == 0 {
				m.CutPower()
				w.Must(m.Start())
				w.readWhileFull(m, l)
			}
		}
		m.Hook = nil
		m.Disk.SetCapacity(0)
		w.Must(m.Start())
		w.commit(m, put("ballast/0", "room again"))
		l.check(w, m)
		return filled
	})
}

// readWhileFull audits a copy, since a transfer that is absent may yet be written.
func (w world) readWhileFull(m *sim.Machine, l ledger) {
	rows, err := m.Scan(time.Second, txn.Range{})
	w.Must(err)
	w.Must(append(ledger{}, l...).audit(rows))
}

func TestFollowerWithAFullDiskHoldsNobodyUp(t *testing.T) {
	run(t, func(w world) {
		all := w.cluster(3, 1)
		leader := w.leader(all[0], 0)
		full := w.Others(leader)[0]
		full.Disk.SetCapacity(full.Disk.Used() + 1)
		w.churn(leader)
		w.commit(leader, put("k", "v"))
		w.requireValue(full, "k", "v")
		full.Disk.SetCapacity(0)
		w.agree(all...)
	})
}
