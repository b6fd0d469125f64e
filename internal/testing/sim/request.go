package sim

import (
	"context"
	"errors"
	"time"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/txn"
)

// use is Ask for the World's tenant.
func use[T any](m *Machine, timeout time.Duration, f func(context.Context, *node.Node) (T, error)) (T, error) {
	return Ask(m, timeout, func(ctx context.Context, n *node.Node) (T, error) {
		return f(caller.With(ctx, caller.Caller{Tenant: m.world.tenant}), n)
	})
}

func (m *Machine) submit(timeout time.Duration, request node.Request) (txn.Result, error) {
	return use(m, timeout, func(ctx context.Context, n *node.Node) (result txn.Result, err error) {
		// It panics if it is closed twice, and holds up the simulation's end if never.
		done := make(chan struct{})
		n.Submit(ctx, request, func(r txn.Result, failure error) {
			result, err = r, failure
			close(done)
		})
		m.world.outside.Await(done, nil)
		return result, err
	})
}

// Exec runs a transaction through the machine.
func (m *Machine) Exec(timeout time.Duration, request node.Request) (txn.Result, error) {
	return use(m, timeout, func(ctx context.Context, n *node.Node) (txn.Result, error) { return n.Exec(ctx, request) })
}

func (m *Machine) read(timeout time.Duration, key string, o txn.ReadOptions) (txn.Item, error) {
	return use(m, timeout, func(ctx context.Context, n *node.Node) (txn.Item, error) { return n.Read(ctx, key, o) })
}

// Get reads a key through the machine. A missing one has the value "".
func (m *Machine) Get(timeout time.Duration, key string, o txn.ReadOptions) (string, error) {
	item, err := m.read(timeout, key, o)
	if errors.Is(err, txn.ErrNotFound) {
		return "", nil
	}
	return string(item.Value), err
}

// Scan reads a range through the machine.
func (m *Machine) Scan(timeout time.Duration, r txn.Range) ([]txn.Read, error) {
	return use(m, timeout, func(ctx context.Context, n *node.Node) (reads []txn.Read, err error) {
		for item, err := range n.Scan(ctx, r) {
			if err != nil {
				return nil, err
			}
			reads = append(reads, txn.Read{Key: item.Key, Value: item.Value, Found: true})
		}
		return reads, nil
	})
}
