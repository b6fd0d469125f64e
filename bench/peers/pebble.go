package main

import (
	"context"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

const (
	pebbleMemtable  = 64 << 20
	pebbleMemtables = 4
)

// pebbleStore is a Pebble that overwrites recycled logs, as one in service
// does. A new one appends to its log, and syncs far more slowly.
type pebbleStore struct {
	*pebble.DB
	dir string
	// recycled is true if the current log is a former one.
	recycled atomic.Bool
}

// quietLogger drops Pebble's notes, and keeps its errors.
type quietLogger struct{ pebble.Logger }

func (quietLogger) Infof(string, ...any) {}

func openPebble(s *site) (p *pebbleStore, err error) {
	p = &pebbleStore{dir: s.path("data")}
	o := &pebble.Options{
		// Memtables are taken out of the cache.
		CacheSize: memory, MemTableSize: pebbleMemtable, MemTableStopWritesThreshold: pebbleMemtables,
		FormatMajorVersion: pebble.FormatNewest, Logger: quietLogger{pebble.DefaultLogger},
		EventListener: &pebble.EventListener{WALCreated: func(info pebble.WALCreateInfo) { p.recycled.Store(info.RecycledFileNum != 0) }},
	}
	for i := range o.Levels {
		o.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
	}
	if p.DB, err = pebble.Open(p.dir, o); err != nil {
		return nil, err
	}
	s.onClose(p.Close)
	return p, p.recycleLogs()
}

// recycleLogs fills logs until all that circulate are as long as a memtable.
func (p *pebbleStore) recycleLogs() error {
	filler := workload.Records(1<<20, 1)[0]
	for range 4 * pebbleMemtables {
		warm := p.recycled.Load()
		err := child.EachFile(p.dir, ".log", func(_ string, entry fs.DirEntry) error {
			info, err := entry.Info()
			warm = warm && err == nil && info.Size() >= pebbleMemtable
			return err
		})
		if err != nil || warm {
			return err
		}
		for range pebbleMemtable / len(filler) {
			if err := p.LogData(filler, pebble.NoSync); err != nil {
				return err
			}
		}
		if err := p.Flush(); err != nil {
			return err
		}
	}
	return errors.New("it does not recycle its logs")
}

func (p *pebbleStore) All(_ context.Context, visit func(workload.Row) error) error {
	it, err := p.NewIter(nil)
	if err != nil {
		return err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		err = visit(workload.Row{Key: it.Key(), Value: it.Value()})
	}
	return errors.Join(err, it.Close())
}

// pebbleAppends uses the log alone.
type pebbleAppends struct {
	*pebbleStore
	records  [][]byte
	perLog   int64
	appended atomic.Int64
	// before is what the log had taken in when the workload began.
	before uint64
}

func pebbleLog(size, writers int) contender {
	return contender{name: "pebble", clients: []int{writers}, open: func(_ context.Context, s *site, writers int) (workload.Workload, error) {
		p, err := openPebble(s)
		const framing = 32
		return &pebbleAppends{pebbleStore: p, records: workload.Records(size, writers), perLog: int64(pebbleMemtable / (size + framing))}, err
	}}
}

func (p *pebbleAppends) Setup(context.Context) error {
	p.before = p.Metrics().WAL.BytesIn
	return nil
}

func (p *pebbleAppends) Do(_ context.Context, client int) error {
	err := p.LogData(p.records[client], pebble.Sync)
	// These records fill no memtable, so the log would outgrow its recycled file.
	if err == nil && p.appended.Add(1)%p.perLog == 0 {
		_, err = p.AsyncFlush()
	}
	return err
}

// Verify goes by Pebble's own count, since it offers no way to read its log.
func (p *pebbleAppends) Verify(context.Context) error {
	if got, want := p.Metrics().WAL.BytesIn-p.before, uint64(p.appended.Load())*uint64(len(p.records[0])); got < want {
		return workload.Wrong("the log took %d bytes, and %d were acknowledged", got, want)
	}
	return nil
}

// pebbleAccounts adds the locks that Pebble leaves to its user.
type pebbleAccounts struct {
	*pebbleStore
	keys  [][]byte
	locks []sync.Mutex
}

func openPebbleAccounts(_ context.Context, s *site, count, _ int) (workload.Accounts, error) {
	p, err := openPebble(s)
	return &pebbleAccounts{p, accountKeys(count), make([]sync.Mutex, count)}, err
}

func (p *pebbleAccounts) Open(_ context.Context, first, end int) error {
	b := p.NewBatch()
	defer b.Close()
	if err := openAccounts(p.keys[first:end], func(key, value []byte) error { return b.Set(key, value, nil) }); err != nil {
		return err
	}
	return b.Commit(pebble.Sync)
}

// Transfer releases its locks before the sync. Whoever reads its writes commits
// later in the same log, so nothing is acknowledged early.
func (p *pebbleAccounts) Transfer(_ context.Context, _, from, to int, amount int64) (bool, error) {
	b := p.NewBatch()
	defer b.Close()
	low, high := &p.locks[min(from, to)], &p.locks[max(from, to)]
	low.Lock()
	high.Lock()
	moved, err := move(p.keys[from], p.keys[to], amount, p.balance, func(key, value []byte) error { return b.Set(key, value, nil) })
	if err == nil && moved {
		err = p.ApplyNoSyncWait(b, pebble.Sync)
	}
	high.Unlock()
	low.Unlock()
	if err != nil || !moved {
		return false, err
	}
	return true, b.SyncWait()
}

func (p *pebbleAccounts) balance(key []byte) (int64, error) {
	value, closer, err := p.Get(key)
	if err != nil {
		return 0, err
	}
	balance := decodeBalance(value)
	return balance, closer.Close()
}

func (p *pebbleAccounts) Balances(ctx context.Context, visit func(int64)) error {
	return p.All(ctx, func(row workload.Row) error {
		visit(decodeBalance(row.Value))
		return nil
	})
}

type pebbleTable struct{ *pebbleStore }

// openPebbleTable has the loaded records compacted into one level.
func openPebbleTable(ctx context.Context, s *site, _ int) (workload.Table, func() error, error) {
	p, err := openPebble(s)
	return pebbleTable{p}, func() error { return p.Compact(ctx, []byte{0}, []byte{0xff}, true) }, err
}

func (p pebbleTable) Load(_ context.Context, rows []workload.Row) error {
	b := p.NewBatch()
	defer b.Close()
	for _, row := range rows {
		if err := b.Set(row.Key, row.Value, nil); err != nil {
			return err
		}
	}
	return b.Commit(pebble.NoSync)
}

func (p pebbleTable) Get(_ context.Context, key []byte, visit func([]byte) error) error {
	value, closer, err := p.DB.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return visit(nil)
	} else if err != nil {
		return err
	}
	defer closer.Close()
	return visit(value)
}

func (p pebbleTable) Put(_ context.Context, _ int, key, value []byte) error {
	return p.Set(key, value, pebble.Sync)
}

func (p pebbleTable) Scan(_ context.Context, from []byte, limit int, visit func([]byte) error) error {
	it, err := p.NewIter(nil)
	if err != nil {
		return err
	}
	for ok := it.SeekGE(from); ok; ok = it.Next() {
		err = visit(it.Value())
		if limit--; limit == 0 || err != nil {
			break
		}
	}
	return errors.Join(err, it.Close())
}
