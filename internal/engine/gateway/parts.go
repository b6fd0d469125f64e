package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

// part is one vShard's share of a transaction that need not be atomic.
type part struct {
	vShard uint16
	code   []byte
	// places has the place of each of its operations in the whole, from 1.
	places []int
	result txn.Result
	err    *txn.Error
}

// isSplit reports whether a call is to run in parts.
func (g *Gateway) isSplit(c *call, request *Request) bool {
	return cmp.Or(request.Mode, g.config.CrossShard) == txn.BestEffortNonAtomic &&
		(c.participants != nil || c.routes.VShards() > 1 && c.access&program.Dependent != 0)
}

// split gives each operation to its vShard, and one without keys to them all.
func split(c *call) ([]part, error) {
	vShards := c.involved()
	parts := make([]part, len(vShards))
	for i, vShard := range vShards {
		parts[i].vShard = vShard
	}
	place := 0
	for op := range program.Operations(c.request.Code) {
		place++
		takers := parts
		// The whole was checked, so a failure means that op names no key.
		if r, err := findRoute(op, c.routes); err == nil {
			if r.participants != nil || r.access&program.Dependent != 0 {
				return nil, &txn.Error{Reason: txn.ErrInvalidArgument, Operation: place,
					Message: fmt.Sprintf("operation %d may involve several vShards, so the transaction has to be atomic", place)}
			}
			at, _ := slices.BinarySearch(vShards, r.coordinator)
			takers = parts[at : at+1]
		}
		for i := range takers {
			takers[i].code, takers[i].places = append(takers[i].code, op...), append(takers[i].places, place)
		}
	}
	return parts, nil
}

// submitParts runs a call's parts side by side, and calls done with their sum.
func (g *Gateway) submitParts(ctx context.Context, c *call, request Request, done func(txn.Result, error)) {
	parts, err := split(c)
	if err == nil {
		err = (&route{access: c.access}).permit(c.caller.ReadOnly)
	}
	if err != nil {
		done(txn.Result{}, g.refused(err))
		return
	}
	left := new(atomic.Int32)
	left.Store(int32(len(parts)))
	for i := range parts {
		p := &parts[i]
		request.Code, request.Mode = p.code, txn.Strict
		g.Submit(ctx, request, func(result txn.Result, err error) {
			if p.take(result, err); left.Add(-1) == 0 {
				done(join(parts))
			}
		})
	}
}

// take keeps the part's outcome, with an operation numbered as in the whole.
func (p *part) take(result txn.Result, err error) {
	failure, failed := errors.AsType[*txn.Error](err)
	if p.result = result; !failed {
		return
	}
	own := *failure
	if p.err = &own; own.Operation > 0 && own.Operation <= len(p.places) {
		own.Operation = p.places[own.Operation-1]
		own.Message = strings.Replace(own.Message, fmt.Sprint("operation ", failure.Operation), fmt.Sprint("operation ", own.Operation), 1)
	}
}

func join(parts []part) (txn.Result, error) {
	var result txn.Result
	var committed []int
	// worst is the failure whose class leaves the most doubt.
	var worst *part
	for i := range parts {
		p := &parts[i]
		result.Parts = append(result.Parts, txn.Part{VShard: int(p.vShard), Timestamp: p.result.Timestamp, Err: p.err})
		result.Reads, result.Timestamp = append(result.Reads, p.result.Reads...), max(result.Timestamp, p.result.Timestamp)
		if p.err == nil {
			committed = append(committed, int(p.vShard))
		} else if worst == nil || p.err.Reason.Class() > worst.err.Reason.Class() {
			worst = p
		}
	}
	if worst == nil {
		return result, nil
	}
	failure := *worst.err
	if failure.Parts = result.Parts; len(committed) > 0 {
		failure.Message = fmt.Sprintf("of %d parts, those on the vShards %v committed; on vShard %d: %v", len(parts), committed, worst.vShard, worst.err)
		failure.Reason, failure.Cause = txn.ErrPartlyApplied, nil
	}
	return txn.Result{}, &failure
}

func (g *Gateway) execParts(ctx context.Context, c *call, request Request) (result txn.Result, err error) {
	finished := make(chan struct{})
	g.submitParts(ctx, c, request, func(sum txn.Result, failure error) {
		result, err = sum, failure
		close(finished)
	})
	g.state.Runtime.Await(finished, nil)
	return result, err
}
