package gateway

import (
	"slices"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// maxFanout is the most vShards that one transaction may touch.
const maxFanout = 64

// route is where a transaction has to go.
type route struct {
	// group orders it, and coordinator answers it.
	group, coordinator uint16
	// participants is set if the group is the sequencer.
	participants []uint16
	access       program.Access
	// format is the lowest version that has all its operations.
	format format.Version
}

// find checks a transaction, but for its fan-out, and makes the zero r its route.
func (r *route) find(code []byte, routes *routing.Table) error {
	if routes.VShards() == 1 {
		summary, err := program.Summarize(code, nil)
		r.access, r.format = summary.Access, summary.Format
		return err
	}
	var buffer [8]uint16
	touched := buffer[:0]
	summary, err := program.Summarize(code, func(key []byte, _ program.Access) {
		touched = routing.Include(touched, routes.OwnerOf(key))
	})
	if err != nil {
		return err
	}
	coordinator := routes.OwnerOf(summary.First)
	if touched = routing.Include(touched, coordinator); summary.Access&program.Ranges != 0 {
		for _, s := range program.Spans(code) {
			touched = routes.AddOwners(touched, s.Lower, s.Upper)
		}
	}
	r.group, r.coordinator = coordinator, coordinator
	r.access, r.format = summary.Access, summary.Format
	if len(touched) > 1 {
		r.group, r.participants = vshard.Sequencer, slices.Clone(touched)
	}
	return nil
}

func findRoute(code []byte, routes *routing.Table) (r route, err error) {
	err = r.find(code, routes)
	return r, err
}

// permit says why a caller may not take r, if it may not.
func (r *route) permit(readOnly bool) error {
	switch {
	case readOnly && r.access&program.Writes != 0:
		return errs.Newf(txn.ErrNotPermitted, "the transaction writes, and the caller may only read")
	case len(r.participants) > maxFanout:
		return errs.Newf(txn.ErrFanoutTooWide, "the transaction touches %d vShards, and the limit is %d", len(r.participants), maxFanout)
	}
	return nil
}

// involved returns the vShards that take part, sorted.
func (r *route) involved() []uint16 {
	if r.participants == nil {
		return []uint16{r.coordinator}
	}
	return r.participants
}
