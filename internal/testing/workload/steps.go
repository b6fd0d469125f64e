package workload

import (
	"fmt"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/txn"
)

// step is one operation of a transaction. A procedure gets the exported fields
// as its arguments.
type step struct {
	// Ops is what it means. It is one Read, the Reads of a scan, or has none.
	Ops []history.Op
	// Range is set for a scan.
	Range *txn.Range `json:",omitempty"`

	declare func(*txn.Txn) *txn.Txn
	// dependent is set if its keys have to be predicted.
	dependent bool
}

func single(op history.Op, declare func(*txn.Txn) *txn.Txn) step {
	return step{Ops: []history.Op{op}, declare: declare}
}

func get(key string) step {
	return single(history.Op{Kind: history.Read, Key: key}, func(t *txn.Txn) *txn.Txn { return t.Get(key) })
}

func put(key, value string) step {
	return single(history.Op{Kind: history.Put, Key: key, Value: value}, func(t *txn.Txn) *txn.Txn { return t.Put(key, txn.String(value)) })
}

func remove(key string) step {
	return single(history.Op{Kind: history.Delete, Key: key}, func(t *txn.Txn) *txn.Txn { return t.Delete(key) })
}

func literal(value string) txn.Expr {
	if value == "" {
		return txn.Missing()
	}
	return txn.String(value)
}

func branch(key, value string, then, otherwise []history.Op) []history.Op {
	return []history.Op{{Kind: history.Branch, Key: key, Value: value, Then: then, Else: otherwise}}
}

// part returns some of a shelf, and its keys in the order of a scan.
func (w *Workload) part(s *shelf) (r txn.Range, keys []string) {
	r, keys = txn.Range{Prefix: s.prefix, Reverse: w.oneIn(2)}, slices.Clone(s.keys)
	if w.oneIn(4) {
		r.From, keys = keys[1], keys[1:]
	} else if last := len(keys) - 1; w.oneIn(4) {
		r.To, keys = keys[last], keys[:last]
	}
	if w.oneIn(3) {
		r.Limit = 1 + w.random.IntN(2)
	}
	if r.Reverse {
		slices.Reverse(keys)
	}
	return r, keys
}

func scan(r txn.Range, keys []string) step {
	s := step{Range: &r, declare: func(t *txn.Txn) *txn.Txn { return t.Scan(r) }}
	for _, key := range keys {
		s.Ops = append(s.Ops, history.Op{Kind: history.Read, Key: key})
	}
	return s
}

func (w *Workload) readStep(b *book) step {
	if w.oneIn(3) {
		return scan(w.part(w.shelf(b)))
	}
	return get(w.key(b))
}

// listStep returns a step for history.CheckLists.
func (w *Workload) listStep(b *book) step {
	if w.oneIn(2) {
		return w.readStep(b)
	}
	return w.appendStep(b, w.random.IntN(8))
}

// localWays is how many of appendStep's ways touch the key and nothing else.
const localWays = 6

// appendStep appends a digit that the key has not had, in one of several ways.
func (w *Workload) appendStep(b *book, way int) step {
	s, i := w.shelf(b), w.random.IntN(b.width)
	if s.used[i] == 9 {
		s = b.addShelf()
	}
	s.used[i]++
	key, digit := s.keys[i], int64(s.used[i])
	element := txn.String(fmt.Sprint(digit))
	made := single(history.Op{Kind: history.Append, Key: key, Value: fmt.Sprint(digit)}, func(t *txn.Txn) *txn.Txn {
		switch first := txn.New().Put(key, element); way {
		case 0:
			return t.Put(key, txn.Value(key).Times(txn.Int(10)).Plus(txn.Int(digit)))
		case 1:
			return t.Add(key, txn.Value(key).Times(txn.Int(9)).Plus(txn.Int(digit)))
		case 2:
			return t.If(txn.Exists(key), txn.New().Put(key, txn.Value(key).Concat(element)), first)
		case localWays:
			return t.If(txn.Exists(key), txn.New().UpdateWhere(txn.Range{Prefix: s.prefix},
				txn.CurrentKey().Eq(txn.String(key)), txn.Current().Concat(element)), first)
		}
		return t.Append(key, element)
	})
	made.dependent = way == localWays
	return made
}

// modelStep returns a step for history.CheckModel.
func (w *Workload) modelStep(b *book) step {
	key, value := w.key(b), fmt.Sprint("v", w.tick())
	require := history.Op{Kind: history.Require, Key: key, Value: b.guesses[key]}
	holds := txn.Value(key).Eq(literal(require.Value))
	switch n := w.random.IntN(20); {
	case n < 6:
		return w.readStep(b)
	case n < 10:
		return put(key, value)
	case n == 10:
		return remove(key)
	case n == 11:
		return single(require, func(t *txn.Txn) *txn.Txn { return t.Require(holds) })
	case n == 12:
		return step{Ops: append([]history.Op{require}, put(key, value).Ops...),
			declare: func(t *txn.Txn) *txn.Txn { return t.CompareAndSet(key, literal(require.Value), txn.String(value)) }}
	case n == 13:
		then, otherwise := put(w.key(b), value), remove(w.key(b))
		return step{Ops: branch(key, require.Value, then.Ops, otherwise.Ops),
			declare: func(t *txn.Txn) *txn.Txn { return t.If(holds, then.declare(txn.New()), otherwise.declare(txn.New())) }}
	case n < 16:
		return put(w.shelf(b).pointer(), key[len(key)-1:])
	case n < 18:
		return putThroughPointer(w.shelf(b), value)
	}
	return w.rangeWrite(b, value)
}

func putThroughPointer(s *shelf, value string) step {
	// With no pointer it aborts.
	ops := []history.Op{{Kind: history.Require, Key: s.pointer(), Value: "a"}}
	for _, key := range s.keys {
		ops = branch(s.pointer(), key[len(s.prefix):], put(key, value).Ops, ops)
	}
	return step{Ops: ops, dependent: true, declare: func(t *txn.Txn) *txn.Txn {
		return t.At(txn.String(s.prefix).Concat(txn.Value(s.pointer()))).Put(txn.String(value))
	}}
}

func (w *Workload) rangeWrite(b *book, value string) step {
	r, keys := w.part(w.shelf(b))
	spared, limit := b.guesses[keys[0]], r.Limit
	if limit == 0 {
		limit = len(keys)
	}
	where := txn.Current().Ne(literal(spared))
	switch w.random.IntN(3) {
	case 0:
		return step{Ops: eachRow(keys, limit, "", history.Op{Kind: history.Delete}),
			declare: func(t *txn.Txn) *txn.Txn { return t.DeleteRange(r) }}
	case 1:
		return step{Ops: eachRow(keys, limit, spared, history.Op{Kind: history.Delete}), dependent: true,
			declare: func(t *txn.Txn) *txn.Txn { return t.DeleteWhere(r, where) }}
	}
	return step{Ops: eachRow(keys, limit, spared, history.Op{Kind: history.Append, Value: value}), dependent: true,
		declare: func(t *txn.Txn) *txn.Txn { return t.UpdateWhere(r, where, txn.Current().Concat(txn.String(value))) }}
}

// eachRow applies change to the first limit of the keys that hold a value other
// than spared.
func eachRow(keys []string, limit int, spared string, change history.Op) []history.Op {
	if len(keys) == 0 || limit == 0 {
		return nil
	}
	change.Key = keys[0]
	pass := eachRow(keys[1:], limit, spared, change)
	take := append([]history.Op{change}, eachRow(keys[1:], limit-1, spared, change)...)
	if spared != "" {
		take = branch(change.Key, spared, pass, take)
	}
	return branch(change.Key, "", pass, take)
}

// leaseSteps fills a new shelf with values that expire together, for
// history.CheckExpiry.
func (w *Workload) leaseSteps(b *book) (steps []step) {
	ttl := time.Millisecond << w.random.IntN(12)
	for _, key := range b.addShelf().keys {
		steps = append(steps, single(history.Op{Kind: history.Put, Key: key, Value: "held", TTL: ttl},
			func(t *txn.Txn) *txn.Txn { return t.PutTTL(key, txn.String("held"), ttl) }))
	}
	return steps
}

// fill returns the operations of steps with the values that reads has for them.
func fill(steps []step, reads []txn.Read) (ops []history.Op, err error) {
	scans := 0
	for _, s := range steps {
		from, limit := 0, 0
		if s.Range != nil {
			scans++
			from, limit = scans, s.Range.Limit
		}
		for _, op := range s.Ops {
			found := op.Kind == history.Read && len(reads) > 0 && reads[0].Key == op.Key && reads[0].Scan == from
			if found {
				op.Value, reads = string(reads[0].Value), reads[1:]
				limit--
			} else if op.Kind == history.Read && s.Range == nil {
				return nil, fmt.Errorf("the read of %s has no answer", op.Key)
			}
			// A scan says nothing of the keys beyond its limit.
			if ops = append(ops, op); found && limit == 0 {
				break
			}
		}
	}
	if len(reads) > 0 {
		return nil, fmt.Errorf("the key %s was read out of order, twice or unasked", reads[0].Key)
	}
	return ops, nil
}
