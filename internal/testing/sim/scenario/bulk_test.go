package scenario

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/txn"
)

func TestBulkReaderGivesWayToTransactions(t *testing.T) {
	const rows = 3
	run(t, func(w world) {
		// All stays in memory, so that only a rest takes time.
		o := &w.Options
		o.Memory, o.MemtableSize, o.SegmentSize, o.LogSize = 64<<20, 8<<20, 4<<20, 16<<20
		m := w.embed(1)
		for i := range rows {
			w.commit(m, put(fmt.Sprint("row", i), strings.Repeat("x", 300<<10)))
		}
		for _, c := range []struct {
			transactions int
			rest         time.Duration
		}{{0, 0}, {5, 0}, {40, 4 * time.Millisecond}, {200, 16 * time.Millisecond}} {
			var rests []time.Duration
			w.Must(m.Call(patience, func(ctx context.Context, n *node.Node) (err error) {
				rests, err = w.bulkRests(ctx, n, c.transactions)
				return err
			}))
			w.require(len(rests) == rows, "it read %d rows", len(rests))
			for _, rest := range rests[1:] {
				w.require((rest-c.rest).Abs() < time.Millisecond, "it rested %v after %d transactions, want %v", rest, c.transactions, c.rest)
			}
		}
	})
}

// bulkRests runs transactions at each row, and returns the wait before each row.
func (w world) bulkRests(ctx context.Context, n *node.Node, transactions int) (rests []time.Duration, err error) {
	snapshot, err := n.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	last := w.Now()
	for _, err := range snapshot.BulkRows(ctx) {
		rests = append(rests, w.Now()-last)
		for i := 0; i < transactions && err == nil; i++ {
			_, err = n.Exec(ctx, node.Request{Code: txn.New().Delete("absent").Encoded()})
		}
		if err != nil {
			return nil, err
		}
		last = w.Now()
	}
	return rests, nil
}
