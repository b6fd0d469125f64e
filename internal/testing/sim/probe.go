package sim

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/txn"
)

const (
	// probePrefix starts the keys of a probe, which the workload leaves alone.
	probePrefix = "probe/"
	// promptly is how long one operation of a probe may take.
	promptly = time.Second
)

// probe does one of each kind of work through m: a write to each vShard, a write
// across all, a current read of each, a scan, and the snapshot that a backup
// reads. Each must succeed promptly, at once or when tried again within grace.
func (t *trial) probe(m *Machine, grace time.Duration) error {
	type step struct {
		name string
		run  func() error
	}
	// Values this long soon need a new segment or table.
	value := txn.String(fmt.Sprintf("%0600d", t.now))
	write := func(keys ...string) error {
		puts := txn.New()
		for _, key := range keys {
			puts.Put(key, value)
		}
		_, err := m.Exec(promptly, node.Request{Code: puts.Encoded()})
		return err
	}
	keys := probeKeys(t.shape.VShards)
	var steps []step
	for vShard, key := range keys {
		steps = append(steps,
			step{fmt.Sprint("a write to vShard ", vShard), func() error { return write(key) }},
			step{fmt.Sprint("a read of vShard ", vShard), func() error {
				_, err := m.read(promptly, key, txn.ReadOptions{})
				return err
			}})
	}
	steps = append(steps,
		step{"a write to all vShards", func() error { return write(keys...) }},
		step{"a scan", func() error {
			rows, err := m.Scan(promptly, txn.Range{Prefix: probePrefix})
			return requireRows(len(rows), len(keys), err)
		}},
		step{"a snapshot", func() error {
			rows, err := Ask(m, promptly, countProbesInSnapshot)
			return requireRows(rows, len(keys), err)
		}})
	for _, s := range steps {
		giveUp := t.now + grace
		for err := s.run(); err != nil; err = s.run() {
			if t.now >= giveUp {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			t.Sleep(100 * time.Millisecond)
		}
	}
	return nil
}

// probeKeys returns a key on each vShard.
func probeKeys(vShards int) []string {
	keys := make([]string, vShards)
	for i, found := 0, 0; found < vShards; i++ {
		key := fmt.Sprint(probePrefix, i)
		if vShard := routing.Even(vShards).OwnerOf([]byte(key)); keys[vShard] == "" {
			keys[vShard] = key
			found++
		}
	}
	return keys
}

func countProbesInSnapshot(ctx context.Context, n *node.Node) (count int, err error) {
	snapshot, err := n.Snapshot(ctx)
	if err != nil {
		return 0, err
	}
	defer snapshot.Close()
	for row, err := range snapshot.BulkRows(ctx) {
		if err != nil {
			return 0, err
		}
		if bytes.Contains(row.Key, []byte(probePrefix)) {
			count++
		}
	}
	return count, nil
}

func requireRows(got, want int, err error) error {
	if err == nil && got != want {
		return fmt.Errorf("it has %d of the %d keys just written", got, want)
	}
	return err
}
