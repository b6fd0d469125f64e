package calvin

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// ErrNeedsSource is what Predict returns if it has to read and has no Source.
var ErrNeedsSource = errors.New("the keys depend on stored values")

// Source is the database that a prediction reads, as a Storage would have it.
type Source interface {
	GetKey(key []byte) (lsm.Value, error)
	Rows(lower, upper []byte, reverse bool, at uint64, yield func(key []byte, v lsm.Value) bool) error
}

// Predict returns the code of r with the keys declared that it would use if it
// ran on source at now. It is for a checked transaction that is Dependent or
// Calls a procedure. If that run aborts, the keys are those that got it there.
func Predict(r *Request, env *Env, limits *Limits, source Source, now uint64) ([]byte, error) {
	f := &forecast{tenant: r.Tenant, code: slices.Grow(slices.Clip(r.Code), 256)}
	t := transaction{Ordered: Ordered{Request: Request{Tenant: r.Tenant, Code: r.Code}}, own: int32(len(r.Code))}
	var cells []*cell
	access, _ := program.Walk(r.Code, func(key []byte, access program.Access) {
		k := f.find(key)
		k.access |= access
		t.slots, cells = append(t.slots, int32(len(cells))), append(cells, &k.cell)
	})
	f.lazy = access&program.Calls != 0
	x := executor{storage: sourceStorage{source: source}, env: env, table: f, forecast: f, replies: make([]byte, 0, 64)}
	reply := x.run(&t, cells, &Rules{Version: format.Newest, Limits: *limits}, now)
	if missing, ok := errors.AsType[*MissingProcedure](x.err); ok {
		return nil, &txn.Error{Reason: txn.ErrUnknownProcedure, Message: missing.Error()}
	}
	switch {
	case x.err != nil:
		return nil, x.err
	case f.hasRead:
		f.code = append(f.code, byte(opcode.Predicted))
	case f.lazy && x.verdict != Committed:
		// The arguments alone are at fault, so the log could say nothing else.
		_, err := DecodeReply(reply, r.Code)
		return nil, x.panicked.AddTo(err)
	}
	if len(f.code) > txn.MaxSize {
		return nil, &txn.Error{Reason: txn.ErrTxnTooLarge,
			Message: fmt.Sprintf("with the keys that it needs, the transaction takes more than the limit of %d bytes", txn.MaxSize)}
	}
	return f.code, nil
}

// forecast collects the declarations, in the order of first use.
type forecast struct {
	tenant []byte
	code   []byte
	keys   map[string]*forecastKey
	// lazy is true until a procedure first reads. Until then it needs no cells.
	lazy, hasRead bool
}

type forecastKey struct {
	cell
	access program.Access
}

// noteRead says that a procedure is about to read. f may be nil.
func (f *forecast) noteRead() {
	if f != nil {
		f.lazy, f.hasRead = false, true
	}
}

func (f *forecast) find(key []byte) *forecastKey {
	k := f.keys[string(key)]
	if k == nil {
		if f.keys == nil {
			f.keys = map[string]*forecastKey{}
		}
		k = &forecastKey{cell: cell{key: keyspace.AppendKey(nil, f.tenant, key)}}
		f.keys[string(key)] = k
	}
	return k
}

func (f *forecast) cellOf(stored []byte) *cell { return &f.find(stored[1+len(f.tenant):]).cell }

func (f *forecast) declare(key []byte, access program.Access) *cell {
	var c *cell
	if !f.lazy {
		k := f.find(key)
		if c = &k.cell; access&^k.access == 0 {
			return c
		}
		k.access |= access
	}
	// Past the limit it is refused anyway.
	if len(f.code) <= txn.MaxSize {
		f.code = wire.Bytes(append(f.code, byte(opcode.DeclareKey), byte(access)), key)
	}
	return c
}

func (f *forecast) declareRange(r *program.Range) {
	if len(f.code) <= txn.MaxSize {
		f.code = r.AppendTo(append(f.code, byte(opcode.DeclareRange)))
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
