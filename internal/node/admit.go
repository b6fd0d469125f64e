package node

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/keyspace"
	"github.com/ordaindb/ordain/internal/program"
	"github.com/ordaindb/ordain/internal/wire"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// maxFanout is the most vShards that one transaction may touch.
const maxFanout = 64

// Request is a transaction to run.
type Request struct {
	// Code is the encoded transaction. The node checks it.
	Code []byte
	// ID is the caller's idempotency key. It wins over Session.
	ID      string
	Session Session
}

// Session makes a retry harmless: the same slot and sequence get the first
// outcome again. A client raises Sequence for each transaction that it puts in
// a slot. The zero Session is none.
type Session struct {
	ID       [16]byte
	Slot     uint32
	Sequence uint64
}

func (s *Session) record() []byte {
	return wire.Uint(append(append(make([]byte, 0, 22), keyspace.SessionRecord), s.ID[:]...), s.Slot)
}

// route is where a transaction has to go.
type route struct {
	// group orders it, and home answers it.
	group, home uint16
	// participants is set if the group is the sequencer.
	participants []uint16
	access       program.Access
}

func findRoute(code []byte, vShards int) (route, error) {
	if vShards == 1 {
		access, err := program.Walk(code, nil)
		return route{access: access}, err
	}
	var r route
	var buffer [8]uint16
	touched := buffer[:0]
	access, err := program.Walk(code, func(key []byte, _ program.Access) {
		owner := keyspace.VShard(key, vShards)
		if len(touched) == 0 {
			r.group, r.home = owner, owner
		}
		if at, found := slices.BinarySearch(touched, owner); !found {
			touched = slices.Insert(touched, at, owner)
		}
	})
	switch r.access = access; {
	case err != nil:
		return route{}, err
	case len(touched) > maxFanout:
		return route{}, failf(txn.ErrFanoutTooWide, "the transaction touches %d vShards, and the limit is %d", len(touched), maxFanout)
	case len(touched) > 1:
		r.group, r.participants = vshard.Sequencer, slices.Clone(touched)
	}
	return r, nil
}

// newCall checks a request and finds its route.
func (n *Node) newCall(request *Request) (*call, error) {
	l := n.layout.Load()
	if n.closing.Load() {
		return nil, errClosed()
	}
	if err := l.unable(); err != nil {
		return nil, err
	}
	if len(request.ID) > txn.MaxIDSize {
		return nil, failf(txn.ErrInvalidArgument, "the idempotency key has %d bytes, and the limit is %d", len(request.ID), txn.MaxIDSize)
	}
	r, err := findRoute(request.Code, l.VShards)
	if err != nil {
		return nil, err
	}
	c := &call{route: r, request: calvin.Request{Code: request.Code}}
	switch {
	case r.access&program.Writes == 0:
	case request.ID != "":
		c.request.Record = append([]byte{keyspace.IDRecord}, request.ID...)
	case request.Session != Session{}:
		c.request.Record, c.request.Sequence = request.Session.record(), request.Session.Sequence
	}
	return c, nil
}

// Exec runs a transaction and waits for its outcome, or for ctx to end.
func (n *Node) Exec(ctx context.Context, request Request) (txn.Result, error) {
	c, err := n.newCall(&request)
	if err != nil {
		return txn.Result{}, err
	}
	return n.exec(ctx, c)
}

func (n *Node) exec(ctx context.Context, c *call) (txn.Result, error) {
	c.finished = make(chan struct{})
	if err := n.gateway.admit(ctx, c); err != nil {
		return txn.Result{}, err
	}
	if !n.runtime.Await(c.finished, ctx.Done()) {
		n.gateway.abandon(c, ctx.Err())
	}
	return c.result()
}

// Submit starts a transaction, and calls done once with its outcome. It blocks
// only while the node has too much under way. Once it has returned, an end of
// ctx is noticed within a tick.
func (n *Node) Submit(ctx context.Context, request Request, done func(txn.Result, error)) {
	request.Code = bytes.Clone(request.Code)
	c, err := n.newCall(&request)
	if err == nil {
		c.done, c.ctx = done, ctx
		err = n.gateway.admit(ctx, c)
	}
	if err != nil {
		done(txn.Result{}, err)
	}
}

// Explain says how a transaction would run, without running it.
func (n *Node) Explain(code []byte) (txn.Plan, error) {
	c, err := n.newCall(&Request{Code: code})
	if err != nil {
		return txn.Plan{}, err
	}
	plan := txn.Plan{VShards: []int{int(c.home)}}
	if c.participants != nil {
		plan.VShards = nil
		for _, v := range c.participants {
			plan.VShards = append(plan.VShards, int(v))
		}
	}
	keys := map[string]program.Access{}
	_, err = program.Walk(code, func(key []byte, access program.Access) { keys[string(key)] |= access })
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if keys[key]&program.Reads != 0 {
			plan.Reads = append(plan.Reads, key)
		}
		if keys[key]&program.Writes != 0 {
			plan.Writes = append(plan.Writes, key)
		}
	}
	return plan, err
}

// acceptForwarded takes a transaction that a peer's gateway has sent here.
func (n *Node) acceptForwarded(l *layout, from uint16, in *wire.Reader) error {
	boot, group, request := in.Fixed(), in.Uint16(), calvin.ReadRequest(in)
	if err := in.End(); err != nil {
		return err
	}
	// An entry that no replica can run would stop them all, at every replay.
	vShards := l.VShards
	if group == vshard.Metadata {
		vShards = 1
	}
	if r, err := findRoute(request.Code, vShards); err != nil || r.group != group && group != vshard.Metadata || request.Origin.Node != from {
		return wire.ErrMalformed
	}
	if !n.gateway.isFresh(from, boot, request.Origin.Call) {
		return nil
	}
	verdict := calvin.NotLeader
	if r := l.replica(group); r != nil {
		if r.Submit(&request) {
			return nil
		}
		verdict = calvin.Busy
	}
	n.answerOrigins(l, []calvin.Outcome{{Origin: request.Origin, Home: true, Reply: calvin.Refusal(verdict)}})
	return nil
}
