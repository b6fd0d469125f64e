package recovery

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/backup"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// errBadRow reports a row that no database can have held.
var errBadRow = errors.New("a row's key or size is impossible")

// output is a database in the making. Unless it is finished, the end of the
// job removes it.
type output struct {
	*job
	dir    string
	layout *cluster.Map
	routes *routing.Table
	// parts has an element for each group of the layout.
	parts    []part
	made     bool
	finished bool
}

// part is one group of an output.
type part struct {
	store *lsm.Store
	// highest is the highest key so far. One above it cannot be a repeat.
	highest    []byte
	lastExpiry uint64
	// index and digest are what it goes on from.
	index, digest uint64
}

// create begins a database in dir, which must be empty or not exist.
func (j *job) create(dir string, vShards int, version format.Version) (*output, error) {
	if dir == "" {
		return nil, errs.Newf(txn.ErrInvalidArgument, "no directory was given for the new database")
	}
	out := &output{job: j, dir: dir, layout: cluster.New(j.runtime.Random()|1, j.runtime.Random()|1, vShards)}
	out.layout.SetFormat(version)
	out.routes = out.layout.Routes()
	if err := out.claim(); err != nil {
		return nil, errs.ExplainPath(dir, err)
	}
	j.hold(out.discard)
	options := j.storeOptions()
	j.hold(func() error {
		_ = out.closeStores() // It is being removed, for a reason that explains more.
		return nil
	})
	for _, g := range out.layout.Groups {
		store, err := lsm.Open(datadir.Store(dir, g.ID), options)
		if err != nil {
			return nil, err
		}
		out.parts = append(out.parts, part{store: store})
	}
	return out, nil
}

func (out *output) claim() error {
	_, err := out.files.List(out.dir)
	if out.made = errors.Is(err, fs.ErrNotExist); out.made {
		err = out.files.MkdirAll(out.dir)
	}
	if err != nil {
		return err
	}
	lock, err := out.files.Lock(out.dir)
	if err != nil {
		return err
	}
	out.hold(lock.Close)
	names, err := out.files.List(out.dir)
	// The root of a new file system has that one folder.
	if slices.ContainsFunc(names, func(name string) bool { return name != "lost+found" }) {
		return errs.Newf(txn.ErrInvalidArgument, "%s is not empty: name a new directory, since nothing is ever overwritten", out.dir)
	}
	return err
}

// checkApart refuses an output that would be a change to the input.
func checkApart(input, out string) error {
	inside, err := os.Stat(input)
	if err != nil {
		return nil // Opening it says more.
	}
	path, err := filepath.Abs(out)
	for resolved := false; err == nil && path != filepath.Dir(path); path = filepath.Dir(path) {
		if target, failure := filepath.EvalSymlinks(path); failure == nil && !resolved {
			path, resolved = target, true
		}
		if info, failure := os.Stat(path); failure == nil && os.SameFile(info, inside) {
			return errs.Newf(txn.ErrInvalidArgument, "%s lies in %s, which is never changed: name a directory outside it", out, input)
		}
	}
	return err
}

// add stores a row on its vShard. Two vShards can have a record of the same
// name; if they become one, the later record counts.
func (out *output) add(row backup.Row) error {
	_, key, isRecord, ok := keyspace.Split(row.Key)
	if !ok || len(row.Key) > lsm.MaxKeySize || len(row.Data) > lsm.MaxValueSize {
		return errBadRow
	}
	p := &out.parts[out.routes.OwnerOf(key)]
	if isRecord {
		p = &out.parts[out.routes.Owner(exec.DedupRoute(row.Data))]
	} else {
		p.lastExpiry = max(p.lastExpiry, row.Expires)
	}
	if bytes.Compare(row.Key, p.highest) > 0 {
		p.highest = append(p.highest[:0], row.Key...)
	} else if other, err := p.store.Get(row.Key, lsm.Latest); err != nil || other.Timestamp >= row.Timestamp {
		return err
	}
	p.store.Put(row.Key, lsm.Value{Data: row.Data, Timestamp: row.Timestamp, Position: row.Position, Expires: row.Expires})
	return out.relieve(p.store)
}

// finish makes the output a database whose clocks stand at a timestamp.
func (out *output) finish(at uint64) error {
	id := datadir.Identity{Token: out.layout.Members[0].Token, Map: out.layout}
	for i, g := range out.layout.Groups {
		p, state := &out.parts[i], vshard.NewState(g.ID, out.routes)
		if g.ID != vshard.Sequencer {
			scheduler := calvin.NewSchedulerAt(g.ID, out.routes, at, p.lastExpiry)
			scheduler.ContinueDigest(p.digest)
			state.Machine = scheduler
		}
		// Past the founding entry, so that its log never seems to be all its history.
		state.EntryID, state.Members = raftlog.Founding(), g.Members()
		state.Index = max(p.index, state.Index+1)
		p.store.Checkpoint(state.Encode(), at)
		if err := p.store.Wait(out.ctx); err != nil {
			return err
		}
		if err := out.advance("writing tables", int64(i+1), int64(len(out.parts))); err != nil {
			return err
		}
		id.Replicas = append(id.Replicas, raftlog.Replica{Group: g.ID, ID: g.Bootstrap})
	}
	if err := out.closeStores(); err != nil {
		return err
	}
	log, err := wal.Open(datadir.WAL(out.dir), wal.Options{FS: out.files, Runtime: out.runtime})
	if err != nil {
		return err
	}
	if err := log.Close(); err != nil {
		return err
	}
	err = datadir.Write(out.files, out.dir, id)
	out.finished = err == nil
	return err
}

func (out *output) closeStores() (err error) {
	for _, p := range out.parts {
		err = errors.Join(err, p.store.Close())
	}
	out.parts = nil
	return err
}

// discard removes an unfinished output, its NODE file first.
func (out *output) discard() error {
	if out.finished {
		return nil
	}
	paths := []string{filepath.Join(out.dir, "NODE"), filepath.Join(out.dir, "NODE.tmp"), datadir.WAL(out.dir)}
	for _, g := range out.layout.Groups {
		paths = append(paths, datadir.Store(out.dir, g.ID))
	}
	for _, path := range paths {
		if err := vfs.RemoveAll(out.files, path); err != nil {
			return err
		}
	}
	if out.made {
		_ = os.Remove(out.dir) // What somebody else has put there stays.
	}
	return nil
}
