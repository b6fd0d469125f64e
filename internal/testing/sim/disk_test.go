package sim

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/txn"
)

func put(m *Machine, timeout time.Duration, key string) error {
	_, err := m.Exec(timeout, node.Request{Code: txn.New().Put(key, txn.String("v")).Encoded()})
	return err
}

func embedded(w *World) *Machine {
	w.Options.Memory = 8 << 20
	m := w.Embed()
	w.Must(m.Start())
	return m
}

func TestSickDiskHoldsWritesUpUntilItIsHealed(t *testing.T) {
	delay := func(m *Machine) { m.DelayWrites(3 * time.Second) }
	for _, sicken := range []func(*Machine){(*Machine).HangDisk, (*Machine).FreezeDisk, delay} {
		for _, end := range []func(*Machine){func(*Machine) {}, (*Machine).Kill, (*Machine).CutPower} {
			scenario(t, 1, func(w *World) {
				m := embedded(w)
				sicken(m)
				if put(m, 2*time.Second, "a") == nil {
					w.Failf("a write goes through")
				}
				end(m)
				started := w.Go(func() { w.Must(m.Start()) })
				w.Sleep(time.Second)
				m.HealDisk()
				started()
				w.Until(patience, func() error { return put(m, time.Second, "b") })
			})
		}
	}
}

func TestNoFileOpensWithoutDescriptors(t *testing.T) {
	scenario(t, 1, func(w *World) {
		m := embedded(w)
		m.ExhaustDescriptors()
		if _, err := m.Disk.List(Dir); !errors.Is(err, syscall.EMFILE) {
			w.Failf("a listing gives %v", err)
		}
		m.RestoreDescriptors()
		_, err := m.Disk.List(Dir)
		w.Must(err)
	})
}
