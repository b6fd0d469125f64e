package rows

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

// File is the rows of a file that has passed every check.
type File struct {
	// Rows is how many it has.
	Rows int64
	// Notes tell the user what was assumed about it.
	Notes []string

	// spool has each row's line, expiry, key size and value size in 8 bytes
	// each, and then its key and value.
	spool spool
}

const rowHeadSize = 4 * 8

// Close releases the rows.
func (f *File) Close() { f.spool.close() }

func interrupted(ctx context.Context) error {
	return &txn.Error{Reason: txn.ErrUnavailable, Message: "interrupted", Cause: ctx.Err()}
}

func (f *File) fill(ctx context.Context, next decoder, format *Format) error {
	keys := new(repeats)
	defer keys.spool.close()
	var b []byte
	for size := int64(0); ctx.Err() == nil; f.Rows++ {
		r, err := next()
		if errors.Is(err, io.EOF) {
			return f.refuseRepeats(ctx, keys)
		}
		if err != nil {
			return err
		}
		if err := format.check(&r); err != nil {
			return err
		}
		if size += int64(len(r.key) + len(r.value)); format.Limit != 0 && size > format.Limit {
			return ErrTooLarge
		}
		b = b[:0]
		for _, n := range []uint64{uint64(r.line), uint64(r.expires), uint64(len(r.key)), uint64(len(r.value))} {
			b = binary.LittleEndian.AppendUint64(b, n)
		}
		b = append(append(b, r.key...), r.value...)
		if err := errors.Join(f.spool.append(b), keys.add(r.key, r.line)); err != nil {
			return err
		}
	}
	return interrupted(ctx)
}

func (f *File) refuseRepeats(ctx context.Context, keys *repeats) error {
	repeat, original, err := keys.first(ctx)
	if repeat == 0 {
		return err
	}
	for r, err := range f.all() {
		if err != nil {
			return err
		}
		if r.line == original {
			return fmt.Errorf(`line %d: duplicate key "%.200s", which line %d has too`, repeat, escape.String(r.key), original)
		}
	}
	panic("rows: a mark has no row")
}

func (f *File) all() iter.Seq2[row, error] {
	return func(yield func(row, error) bool) {
		in := bufio.NewReaderSize(f.spool.from(0), 256<<10)
		var head [rowHeadSize]byte
		field := func(i int) uint64 { return binary.LittleEndian.Uint64(head[8*i:]) }
		for range f.Rows {
			var body []byte
			_, err := io.ReadFull(in, head[:])
			if err == nil {
				body = make([]byte, field(2)+field(3))
				_, err = io.ReadFull(in, body)
			}
			if err != nil {
				yield(row{}, spoolFailure(err))
				return
			}
			if !yield(row{line: int(field(0)), expires: txn.Timestamp(field(1)), key: string(body[:field(2)]), value: string(body[field(2):])}, nil) {
				return
			}
		}
	}
}
