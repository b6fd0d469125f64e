package reader

import (
	"context"
	"iter"
	"time"

	"github.com/ordaindb/ordain/vshard"
)

const (
	// After each restBytes, a bulk reader rests restPerTransaction for every
	// transaction that ran meanwhile, and longestRest at most.
	restBytes          = 256 << 10
	restPerTransaction = 100 * time.Microsecond
	longestRest        = 16 * time.Millisecond
	// rowCost is what a row counts beyond its key and value.
	rowCost = 32
)

// BulkRows is Rows for a reader that is in no hurry, such as a backup. It gives
// way to the node's transactions, and runs at full speed when there are few.
func (s *Snapshot) BulkRows(ctx context.Context) iter.Seq2[*vshard.Row, error] {
	return func(yield func(*vshard.Row, error) bool) {
		read, before := 0, s.reader.transactions()
		for row, err := range s.Rows(ctx) {
			if !yield(row, err) || err != nil {
				return
			}
			if read += rowCost + len(row.Key) + len(row.Data); read < restBytes {
				continue
			}
			// The count falls when a replica leaves. Timers are no finer than 1 ms.
			rest := time.Duration(s.reader.transactions()-before) * restPerTransaction
			if rest >= time.Millisecond {
				s.reader.state.Sleep(ctx, min(rest, longestRest))
			}
			read, before = 0, s.reader.transactions()
		}
	}
}

// transactions counts those that the replicas here have run since they opened.
func (rd *Reader) transactions() (count int64) {
	for _, r := range rd.state.Layout().Hosted {
		count += int64(r.View().Transactions)
	}
	return count
}
