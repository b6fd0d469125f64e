package health

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/vshard"
)

// Status describes the node, and the cluster as the node sees it. It is for any
// goroutine but the actor.
func (m *Monitor) Status() (status.Report, error) {
	if m.state.Closing.Load() {
		return status.Report{}, errs.Closed()
	}
	l, log := m.state.Layout(), m.config.Log.Stats()
	s := status.Report{IO: log.Backend, IOFallback: log.Fallback, DirectIO: log.Direct, DirectIOFallback: log.DirectFallback,
		LogBytes: log.Size, Format: describeFormat(l.Map), VShards: []status.VShard{}}
	for _, h := range l.Hosted {
		if h.Group < vshard.Sequencer {
			s.VShards = append(s.VShards, describe(h, h.View()))
		}
	}
	m.config.Actor.Call(func() {
		if l.Map != nil && l.IsCluster() {
			s.Cluster = m.config.Peers.Describe(l)
		}
		for _, p := range m.problems(l) {
			s.Problems = append(s.Problems, p.Problem)
		}
		s.Holds = m.holds(l)
	})
	if s.Serving = len(s.Problems) == 0; !s.Serving {
		s.Problem = s.Problems[0].Cause + errs.NextStep + s.Problems[0].Next
	}
	return s, nil
}

func describe(h nodestate.Hosted, view vshard.View) status.VShard {
	store := h.StoreStats()
	return status.VShard{ID: int(h.Group), Applied: view.Applied, Checkpoint: view.Checkpoint,
		Digest: fmt.Sprintf("%016x", view.Digest), Epochs: view.Epochs, Transactions: view.Transactions, Waiting: view.Waiting,
		MemtableBytes: store.MemtableBytes, TableBytes: store.TableBytes, Tables: store.Tables,
		Flushes: uint64(store.Flushes), Compactions: uint64(store.Compactions),
		WriteAmplification: store.WriteAmplification, SpaceAmplification: store.SpaceAmplification,
		PrefetchedKeys: uint64(store.PrefetchedKeys), ExecutionReads: uint64(store.UnprefetchedReads)}
}

// describeFormat takes nil for a node without a database.
func describeFormat(m *cluster.Map) status.Format {
	f := status.Format{Newest: int(format.Newest)}
	if m != nil {
		f.Active = int(m.ActiveFormat())
		f.FinalizeDue = f.Active < f.Newest
	}
	return f
}

// maxHoldsListed is how many a status has.
const maxHoldsListed = 10

// holds lists the oldest, here and on the peers, the oldest first.
func (m *Monitor) holds(l *nodestate.Layout) []status.Hold {
	all := append(m.config.Holds(), m.config.Peers.PeersHolds(l)...)
	slices.SortFunc(all, func(a, b status.Hold) int {
		return cmp.Or(cmp.Compare(b.AgeSeconds, a.AgeSeconds), cmp.Compare(a.Timestamp, b.Timestamp), cmp.Compare(a.Holder, b.Holder))
	})
	return all[:min(len(all), maxHoldsListed)]
}
