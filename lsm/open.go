package lsm

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// Options configures a Store. The zero Options are good defaults.
type Options struct {
	// Budget is shared with other stores. nil means 64 MiB for this one alone.
	Budget *Budget
	// IO is the back end: "auto" (or empty), "uring" or "sync".
	IO string
	// MemtableSize is the size at which NeedsCheckpoint becomes true, and
	// TableSize that of a table before compression. 0 chooses from the budget.
	MemtableSize, TableSize int64
	// NoCompression applies to the tables that are written from now on.
	NoCompression bool
	// ReadOnly changes no byte, takes no lock and runs no background work. It
	// also opens a store that lacks tables, for IterOptions.OnDamage. What is
	// put stays in memory, and Checkpoint sets Err.
	ReadOnly bool
	// Notify is called, with no lock held, after a flush or compaction has
	// ended or failed. It must not call Wait or Close, which wait for it.
	Notify func()
	// FS and Runtime replace the operating system, within this module. The
	// store does not close them.
	FS      vfs.FS
	Runtime sched.Runtime
}

type closerFunc func()

func (f closerFunc) Close() error {
	f()
	return nil
}

// Open opens the store in dir, or creates it. It reads only the manifest, and
// needs no free space if the store exists.
func Open(dir string, o Options) (*Store, error) {
	s, err := newStore(dir, o)
	if err != nil {
		return nil, err
	}
	var m *manifest
	err = s.patient.Bounded(func() (err error) {
		m, err = s.recover()
		return err
	})
	if err != nil {
		return nil, errors.Join(err, s.closeOwned())
	}
	for t := range allTables(m.runs) {
		t.store = s
	}
	s.nextNumber.Store(m.nextNumber)
	s.view.Store(&view{
		active: newMemtable(s.budget), spans: new(deadSpans),
		tree: s.newTree(m.runs), state: m.state, horizon: m.horizon,
	})
	s.budget.stores.Add(1)
	s.update(func() {})
	return s, nil
}

func newStore(dir string, o Options) (*Store, error) {
	s := &Store{
		dir: dir, fs: o.FS, runtime: o.Runtime, budget: o.Budget, notify: o.Notify,
		compress: !o.NoCompression, readOnly: o.ReadOnly,
	}
	if o.MemtableSize < 0 || o.TableSize < 0 {
		return nil, errors.New("lsm: MemtableSize and TableSize must not be negative")
	}
	if s.runtime == nil {
		system := sched.NewSystem()
		s.runtime, s.owned = system, append(s.owned, closerFunc(system.Close))
	}
	if s.fs == nil {
		files, err := vfs.NewOS(o.IO)
		if err != nil {
			return nil, errors.Join(err, s.closeOwned())
		}
		s.patient = vfs.NewPatient(files, s.runtime)
		s.fs, s.owned = s.patient, append(s.owned, s.patient)
	}
	if s.budget == nil {
		s.budget = NewBudget(defaultBudget, 0)
		s.owned = append(s.owned, closerFunc(s.budget.Close))
	}
	if patient, ok := s.fs.(*vfs.Patient); ok {
		s.owned = append(s.owned, closerFunc(patient.AddCache(s.budget.files.evict)))
	}
	s.memtableSize = min(cmp.Or(o.MemtableSize, min(s.budget.percent(memtablePercent)/3, 64<<20)), 1<<30)
	s.tableSize = min(cmp.Or(o.TableSize, min(max(s.budget.bytes/32, 256<<10), 16<<20)), 32<<20)
	s.minGain = min(s.tableSize/16+1, 4<<10)
	return s, nil
}

// recover returns the last durable checkpoint and, unless the store is
// read-only, leaves the directory holding just that.
func (s *Store) recover() (*manifest, error) {
	claim, err := s.claimDir()
	if err != nil {
		return nil, err
	}
	s.owned = append(s.owned, claim)
	names, err := s.fs.List(s.dir)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(s.dir, manifestName)
	if !slices.Contains(names, manifestName) {
		return s.create(path, names)
	}
	b, err := vfs.ReadFile(s.fs, path)
	if err != nil {
		return nil, err
	}
	m, err := decodeManifest(b, path)
	if err != nil || s.readOnly {
		return m, err
	}
	return m, s.reconcile(m, names)
}

// claimDir ties the store to the directory that its path now leads to.
func (s *Store) claimDir() (io.Closer, error) {
	if s.readOnly {
		return s.fs.Pin(s.dir)
	}
	if err := s.fs.MkdirAll(s.dir); err != nil {
		return nil, err
	}
	return s.fs.Lock(s.dir)
}

func (s *Store) create(path string, names []string) (*manifest, error) {
	for _, name := range names {
		if _, ok := parseTableName(name); ok {
			return nil, &fault.Corruption{File: path, Cause: "the manifest is missing, but there are tables"}
		}
	}
	if s.readOnly {
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	m := &manifest{nextNumber: 1}
	return m, s.writeManifest(m, false)
}

// reconcile checks that m's tables are among names, and removes what was left
// by work that did not finish.
func (s *Store) reconcile(m *manifest, names []string) error {
	live := map[uint64]bool{}
	for t := range allTables(m.runs) {
		live[t.number] = true
		if _, found := slices.BinarySearch(names, tableName(t.number)); !found {
			t.store = s
			return t.readError(fs.ErrNotExist, 0)
		}
	}
	// The last process may have died between renaming the manifest and
	// syncing the directory.
	if err := s.syncDir(); err != nil {
		return err
	}
	for _, name := range names {
		number, isTable := parseTableName(name)
		if name == nextManifestName || (isTable && !live[number]) {
			if err := s.fs.Remove(filepath.Join(s.dir, name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// Close makes the pending checkpoints durable, or says why it could not. It
// abandons compactions, and drops what was put since the last Checkpoint.
// Iterators and Images that are still open fail once they need a file.
func (s *Store) Close() error {
	if s.closing.Swap(true) {
		return ErrClosed
	}
	return s.patient.Bounded(s.close)
}

func (s *Store) close() error {
	s.update(s.retryNow)
	s.mu.Lock()
	for s.tasks > 0 {
		s.awaitChange(nil)
	}
	s.closed.Store(true)
	s.retryNow()
	err := errors.Join(s.Err(), s.flush.noSpace)
	v := *s.view.Load()
	s.dropMemtables(&v)
	v.pending = s.view.Load().pending
	s.view.Store(&v)
	unswept := s.obsolete
	s.mu.Unlock()

	s.budget.stores.Add(-1)
	s.budget.files.closeStore(s)
	for _, t := range slices.AppendSeq(unswept, allTables(v.tree.runs)) {
		s.budget.cache.forget(t)
	}
	return errors.Join(err, s.closeOwned())
}

func (s *Store) closeOwned() (err error) {
	for _, c := range slices.Backward(s.owned) {
		err = errors.Join(err, c.Close())
	}
	return err
}
