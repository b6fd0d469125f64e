package rows

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/txn"
)

const (
	// partSize is where a transaction of a non-atomic import ends. It is small
	// enough not to hold up the database's other users.
	partSize = 256 << 10
	// narrowPart is a number of rows that cannot span too many vShards.
	narrowPart = 64
)

// Plan says how to store a File.
type Plan struct {
	// Exec runs a transaction.
	Exec func(context.Context, *txn.Txn) error
	// ID is the stem of the transactions' idempotency keys.
	ID string
	// NonAtomic allows several transactions.
	NonAtomic bool
	// Resume leaves out the rows above this line.
	Resume int
	// Progress is told how many rows are behind.
	Progress func(done int64)
}

// Result says how far Store came.
type Result struct {
	// Rows counts those stored, and Expired those whose time had passed.
	Rows         int64 `json:"rows"`
	Expired      int64 `json:"expired,omitzero"`
	Transactions int   `json:"transactions"`
	// Resume is, after a failure, the first line not known to be stored.
	Resume int `json:"-"`
}

// Store writes the rows, in the order of the file.
func (f *File) Store(ctx context.Context, p Plan) (Result, error) {
	w := writer{Plan: p, result: Result{Resume: p.Resume}}
	var part []row
	var size int
	var done int64
	for r, err := range f.all() {
		if err != nil {
			return w.result, err
		}
		if done++; r.line < p.Resume {
			continue
		}
		if p.NonAtomic && size >= partSize {
			if err := w.store(ctx, part); err != nil {
				return w.result, err
			}
			part, size, w.result.Resume = part[:0], 0, r.line
			p.Progress(done)
		}
		part, size = append(part, r), size+len(r.key)+len(r.value)+rowHeadSize
	}
	err := w.store(ctx, part)
	return w.result, err
}

type writer struct {
	Plan
	result Result
}

func (w *writer) store(ctx context.Context, part []row) error {
	if len(part) == 0 {
		return nil
	}
	w.result.Resume = part[0].line
	t, live := w.transaction(part)
	var err error
	switch {
	case len(t.Encoded()) > txn.MaxSize:
		return ErrTooLarge
	case ctx.Err() != nil:
		return interrupted(ctx)
	case live > 0:
		err = w.Exec(ctx, t)
	}
	switch tooWide := errors.Is(err, txn.ErrFanoutTooWide); {
	case tooWide && !w.NonAtomic:
		return fmt.Errorf("%w: --non-atomic stores the rows in several transactions", err)
	case tooWide && len(part) > narrowPart:
		for narrow := range slices.Chunk(part, narrowPart) {
			if err := w.store(ctx, narrow); err != nil {
				return err
			}
		}
		return nil
	case err != nil:
		return err
	}
	w.result.Rows += int64(live)
	w.result.Expired += int64(len(part) - live)
	w.result.Transactions += min(live, 1)
	return nil
}

// transaction names its result by its content, so that a part which is sent
// again has no second effect.
func (w *writer) transaction(part []row) (t *txn.Txn, live int) {
	t, now := txn.New(), time.Now()
	for _, r := range part {
		switch ttl := r.expires.Time().Sub(now); {
		case r.expires == 0:
			t.Put(r.key, txn.String(r.value))
		case ttl > 0:
			t.PutTTL(r.key, txn.String(r.value), ttl)
		default:
			continue
		}
		live++
	}
	return t.WithID(fmt.Sprintf("%s/%016x", w.ID, xxhash.Sum64(t.Encoded()))), live
}
