package gateway

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/txn"
)

// call is a transaction between admission and its outcome. The gateway's mutex
// guards it until it has ended.
type call struct {
	route
	routes *routing.Table
	caller caller.Caller
	// id is the caller's idempotency key, if the call may write.
	id string
	// dependence is set if its keys have to be predicted by reading.
	dependence *dependence
	// charged is what it takes of the inbox.
	charged int
	// request.Origin.Call numbers the attempt under way, or the wait for the next.
	request calvin.Request
	// slot is 1 + the slot that it has in the node's own session, or 0.
	slot uint32

	// sent is true while an attempt is under way, through these leaders. The
	// second is set only if the coordinator is not the group.
	sent                bool
	via, viaCoordinator nodestate.Leader
	// uncertain is true once an attempt has been given up without an outcome.
	uncertain bool
	// obstacle says why no attempt is under way.
	obstacle *txn.Error
	// age counts its ticks, and waited those since the attempt or the wait
	// began. resendAt is the wait after which an attempt counts as lost.
	age, waited, resendAt int

	// At its end done is called, or if that is nil, finished gets a value.
	finished chan struct{}
	done     func(txn.Result, error)
	// ctx is nil if it cannot end.
	ctx context.Context
	// code is space for a copy of the caller's, and dedupKey for a session's name.
	code     []byte
	dedupKey [24]byte

	ended bool
	reply exec.Reply
	err   error
	// panicked is set if its procedure panicked on this node.
	panicked *exec.Panic
}

// maxKeptCode is the largest copy whose space is used again.
const maxKeptCode = 1 << 10

var spareCalls = sync.Pool{New: func() any { return &call{finished: make(chan struct{}, 1)} }}

func blankCall() *call { return spareCalls.Get().(*call) }

// recycle is for a call whose caller has been told. One that was predicted may
// still be in a queue or a timer.
func (c *call) recycle() {
	if c.dependence == nil && cap(c.code) <= maxKeptCode {
		*c = call{finished: c.finished, code: c.code[:0]}
		spareCalls.Put(c)
	}
}

// keepCode frees the caller's bytes for other use.
func (c *call) keepCode() {
	c.code = append(c.code[:0], c.request.Code...)
	c.request.Code = c.code
}

func (c *call) number() uint64 { return c.request.Origin.Call }

func (c *call) size() int { return len(c.request.Code) + 256 }

func (c *call) isParked() bool { return c.dependence != nil && c.dependence.parked }

// conclude is called once for a call that has ended. It fills in the zero result,
// or returns the error, and recycles c.
func (g *Gateway) conclude(c *call, result *txn.Result) error {
	err := c.err
	if err == nil {
		err = exec.DecodeInto(result, c.reply, c.request.Code)
	}
	if err != nil {
		g.metrics.Failed(err)
		if c.mayHaveRun(c.err) {
			*result, err = g.recall(c, c.err)
		} else if c.panicked != nil {
			err = c.showPanic(c.panicked.AddTo(err))
		}
	}
	c.recycle()
	return err
}

// showPanic puts the stack of a procedure's panic into the text of err. That is
// for an embedder: a remote caller is not shown the server's insides.
func (c *call) showPanic(err error) error {
	failure, _ := errors.AsType[*txn.Error](err)
	if panicked, ok := errors.AsType[*exec.Panic](err); ok && !c.caller.Remote {
		failure.Message += "\n" + panicked.Error()
	}
	return err
}

// givenUp returns the error for a call that ends without an outcome.
func (c *call) givenUp(why string, cause error) error {
	if c.access&writes == 0 || !c.sent && !c.uncertain {
		if c.obstacle != nil {
			return errs.Because(cause, errs.Newf(c.obstacle.Reason, "%s", c.obstacle.Message))
		}
		return errs.Because(cause, errs.Newf(txn.ErrUnavailable, "%s", why))
	}
	if c.obstacle != nil {
		why = fmt.Sprintf("%s (%s)", why, c.obstacle.Message)
	}
	return errs.Because(cause, errs.Newf(txn.ErrOutcomeUnknown, "%s, and the transaction may or may not take effect", why))
}
