package exec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// ErrNeedsSource is what Predict returns if it has to read and has no Source.
var ErrNeedsSource = errors.New("the keys depend on stored values")

// Predict returns a tenant's code with the keys declared that it would use if it
// ran on source at now. It is for a checked transaction that is Dependent or
// Calls a procedure. If that run aborts, the keys are those that got it there.
func Predict(tenant, code []byte, env *Env, rules *Rules, source Source, now uint64) ([]byte, error) {
	p := &prediction{tenant: tenant, code: slices.Grow(slices.Clip(code), 256)}
	t := Txn{Tenant: tenant, Code: code, Own: int32(len(code))}
	var cells []*Cell
	access, _ := program.Walk(code, func(key []byte, access program.Access) {
		k := p.find(key)
		k.access |= access
		t.Slots = append(t.Slots, int32(len(cells)))
		cells = append(cells, &k.cell)
	})
	p.lazy = access.Has(program.Calls)
	x := Executor{storage: sourceStorage{source: source}, env: env, table: p, prediction: p, replies: make([]byte, 0, 64)}
	reply := x.Run(&t, cells, rules, now)
	if missing, ok := errors.AsType[*MissingProcedure](x.err); ok {
		return nil, &txn.Error{Reason: txn.ErrUnknownProcedure, Message: missing.Error()}
	}
	switch {
	case x.err != nil:
		return nil, x.err
	case p.hasRead:
		p.code = append(p.code, byte(opcode.Predicted))
	case p.lazy && x.status != Committed:
		// The arguments alone are at fault, so the log could say nothing else.
		_, err := DecodeReply(reply, code)
		return nil, x.panicked.AddTo(err)
	}
	if len(p.code) > txn.MaxSize {
		return nil, &txn.Error{Reason: txn.ErrTxnTooLarge,
			Message: fmt.Sprintf("with the keys that it needs, the transaction takes more than the limit of %d bytes", txn.MaxSize)}
	}
	return p.code, nil
}

// prediction collects the declarations, in the order of first use.
type prediction struct {
	tenant []byte
	code   []byte
	keys   map[string]*predictedKey
	// lazy is true until a procedure first reads. Until then it needs no cells.
	lazy, hasRead bool
}

type predictedKey struct {
	cell   Cell
	access program.Access
}

// noteRead says that a procedure is about to read. p may be nil.
func (p *prediction) noteRead() {
	if p != nil {
		p.lazy, p.hasRead = false, true
	}
}

func (p *prediction) find(key []byte) *predictedKey {
	k := p.keys[string(key)]
	if k == nil {
		if p.keys == nil {
			p.keys = map[string]*predictedKey{}
		}
		k = &predictedKey{cell: Cell{Key: keyspace.AppendKey(nil, p.tenant, key)}}
		p.keys[string(key)] = k
	}
	return k
}

func (p *prediction) CellOf(stored []byte) *Cell { return &p.find(stored[1+len(p.tenant):]).cell }

// declare notes an access to a key, and returns its cell unless p is lazy.
func (p *prediction) declare(key []byte, access program.Access) *Cell {
	var c *Cell
	if !p.lazy {
		k := p.find(key)
		c = &k.cell
		if access&^k.access == 0 {
			return c
		}
		k.access |= access
	}
	// Past the limit it is refused anyway.
	if len(p.code) <= txn.MaxSize {
		p.code = append(p.code, byte(opcode.DeclareKey), byte(access))
		p.code = wire.Bytes(p.code, key)
	}
	return c
}

func (p *prediction) declareRange(r *program.Range) {
	if len(p.code) <= txn.MaxSize {
		p.code = append(p.code, byte(opcode.DeclareRange))
		p.code = r.AppendTo(p.code)
	}
}

// sourceStorage is the part of a Storage that a prediction uses.
type sourceStorage struct {
	Storage
	source Source
}

func (s sourceStorage) GetKey(key []byte) (lsm.Value, error) {
	if s.source == nil {
		return lsm.Value{}, ErrNeedsSource
	}
	return s.source.GetKey(key)
}

func (s sourceStorage) Rows(lower, upper []byte, reverse bool, at uint64, yield func([]byte, lsm.Value) bool) error {
	if s.source == nil {
		return ErrNeedsSource
	}
	return s.source.Rows(lower, upper, reverse, at, yield)
}
