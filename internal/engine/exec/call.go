package exec

import (
	"bytes"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// maxDetail bounds the text of a procedure's error.
const maxDetail = 1 << 10

// call is the txn.Call, and the txn.Reader, of a running procedure.
type call struct {
	x *Executor
	// beyond is the status for an access that was not declared.
	beyond Status
	ranges []program.Span
	random *rand.Rand
}

// unwind is the panic that ends a procedure once its transaction has aborted.
type unwind struct{}

func (x *Executor) call(name []byte, version uint32, args []byte) {
	p := x.env.Procedures.find(name, version)
	if p == nil {
		x.err = &MissingProcedure{Name: string(name), Version: version}
		return
	}
	c := &call{x: x, beyond: Mispredicted}
	if x.txn.Access.Has(program.Ranges) {
		c.ranges = program.Spans(x.txn.Code)
	}
	if x.env.Returned != nil {
		defer x.env.Returned()
	}
	defer p.calls.Begin().End()
	defer c.contain(p)
	if x.prediction != nil || x.txn.Access.Has(program.Dependent) {
		keys, err := p.Keys(reader{c}, bytes.Clone(args))
		c.check(err)
		c.claim(keys)
		if x.prediction != nil {
			return
		}
	}
	c.beyond = undeclaredKey
	output, err := p.Run(c, bytes.Clone(args))
	c.check(err)
	if len(output) > 0 {
		c.answer(output)
	}
}

func (c *call) answer(output []byte) {
	defer c.guard(nil)
	c.x.answer(outputItem, nil, output)
}

// reader keeps a procedure's Keys from finding the methods that write.
type reader struct{ txn.Reader }

// contain turns a panic into the abort of this transaction alone. The reply
// leaves its value out, which may hold an address and differ between replicas.
func (c *call) contain(p *procedure) {
	x, cause := c.x, recover()
	c.x = nil
	if cause == nil || x.status != Committed || x.err != nil {
		return
	}
	x.abort(procedureFailed, nil)
	x.detail = "it panicked, and the node's log says where"
	x.panicked = newPanic(cause)
	if x.env.Logger != nil {
		x.env.Logger.Error("procedure panicked", "name", p.Name, "version", p.Version, "panic", cause, "stack", x.panicked.Stack)
	}
}

// guard is deferred wherever a procedure enters the engine. A panic there is
// the engine's own, and other replicas may not meet it, so it must fail the
// entry and not abort the transaction. While *inProcedure is true, the engine
// has called back into the procedure.
func (c *call) guard(inProcedure *bool) {
	// Using a call after its end is the procedure's mistake too.
	hasEnded := c.x == nil
	if hasEnded || (inProcedure != nil && *inProcedure) {
		return
	}
	cause := recover()
	if cause == nil {
		return
	}
	if _, unwinding := cause.(unwind); !unwinding && c.x.err == nil {
		c.x.err = &EnginePanic{newPanic(cause)}
	}
	panic(unwind{})
}

// check ends the procedure if it has returned err, or has aborted.
func (c *call) check(err error) {
	x := c.x
	if err != nil && x.status == Committed {
		detail := err.Error()
		x.abort(procedureFailed, nil)
		x.detail = strings.ToValidUTF8(detail[:min(len(detail), maxDetail)], "")
	}
	if x.status != Committed || x.err != nil {
		panic(unwind{})
	}
}

// claim declares keys, or checks that they are declared.
func (c *call) claim(keys txn.Keys) {
	defer c.guard(nil)
	for _, key := range keys.Writes {
		c.cell([]byte(key), program.Reads|program.Writes|program.Stores)
	}
	for _, key := range keys.Reads {
		c.cell([]byte(key), program.Reads)
	}
	for _, r := range keys.Ranges {
		c.claimRange(r)
	}
}

func (c *call) cell(key []byte, access program.Access) *Cell {
	found := c.x.named(key, access, c.beyond)
	c.check(nil)
	return found
}

func (c *call) claimRange(asked txn.Range) program.Range {
	x := c.x
	r, err := program.NewRange(asked)
	switch {
	case err != nil && x.status == Committed:
		x.abort(badRange, nil)
		x.detail = err.Message
	case x.prediction != nil:
		x.prediction.declareRange(&r)
	case !slices.ContainsFunc(c.ranges, func(declared program.Span) bool { return permits(&declared.Range, &r) }):
		x.abort(c.beyond, r.Lower)
	}
	c.check(nil)
	return r
}

// permits reports whether the rows that come with a declared range are enough for r.
func permits(declared, r *program.Range) bool {
	if declared.Limit != 0 {
		sameBounds := bytes.Equal(declared.Lower, r.Lower) && bytes.Equal(declared.Upper, r.Upper)
		noMoreRows := r.Limit != 0 && r.Limit <= declared.Limit
		return sameBounds && declared.Reverse == r.Reverse && noMoreRows
	}
	startsWithin := bytes.Compare(declared.Lower, r.Lower) <= 0
	endsWithin := len(declared.Upper) == 0 || (len(r.Upper) != 0 && bytes.Compare(r.Upper, declared.Upper) <= 0)
	return startsWithin && endsWithin
}

func (c *call) Get(key string) ([]byte, bool) {
	defer c.guard(nil)
	name := []byte(key)
	c.x.prediction.noteRead()
	v := c.x.stored(name, c.cell(name, program.Reads))
	c.check(nil)
	if v.kind == missing {
		return nil, false
	}
	return append([]byte{}, v.text...), true
}

func (c *call) Scan(asked txn.Range) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		x, inProcedure := c.x, false
		defer c.guard(&inProcedure)
		x.prediction.noteRead()
		r := c.claimRange(asked)
		x.scanUpTo(&r, func(w *Row) bool {
			key := x.userKey(w.Key)
			x.countRead(key, len(w.Data))
			if x.status != Committed {
				return false
			}
			inProcedure = true
			more := yield(string(key), append([]byte{}, w.Data...))
			inProcedure = false
			return more
		})
		c.check(nil)
	}
}

func (c *call) Put(key string, value []byte) { c.put([]byte(key), value, 0) }

func (c *call) PutTTL(key string, value []byte, ttl time.Duration) {
	if ttl <= 0 {
		c.Delete(key)
		return
	}
	c.put([]byte(key), value, c.x.expiry(uint64(ttl)))
}

func (c *call) put(key, value []byte, expires uint64) {
	defer c.guard(nil)
	x, target := c.x, c.cell(key, program.Writes)
	if len(value) > txn.MaxValueSize {
		x.abort(valueTooLarge, key)
		c.check(nil)
	}
	start := x.reserve(len(value))
	x.arena = append(x.arena, value...)
	x.write(key, target, lsm.Value{Data: x.arena[start:], Expires: expires})
	c.check(nil)
}

func (c *call) Delete(key string) {
	defer c.guard(nil)
	name := []byte(key)
	c.x.write(name, c.cell(name, program.Writes), lsm.Value{Deleted: true})
	c.check(nil)
}

func (c *call) Now() txn.Timestamp { return txn.Timestamp(c.x.now) }

func (c *call) Rand() *rand.Rand {
	if c.random == nil {
		c.random = rand.New(rand.NewPCG(c.x.now, c.x.txn.Epoch<<16^uint64(c.x.txn.Position)))
	}
	return c.random
}
