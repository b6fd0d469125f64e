package recovery

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

// budgetBytes is the memory for the stores that are read, and again for those
// that are written.
const budgetBytes = 64 << 20

// Options apply to every tool. The zero Options are good defaults.
type Options struct {
	// Progress is called often, with the name of the current step and how much
	// of it is done. total is 0 where it is not known.
	Progress func(step string, done, total int64)
	// Procedures are those that the log calls, as the node had them registered.
	// If one is missing, Replay, Repair and Backup fail with
	// txn.ErrUnknownProcedure, and Dump gives no more outcomes for that vShard.
	// If one writes other data than it did at first, Replay, Backup and Check fail
	// with txn.ErrCorruption, and Repair lists the first results as lost.
	Procedures []txn.Procedure

	// files and budget let tests cut the power, and flush with little data.
	files  vfs.FS
	budget int64
}

// job is one run of a tool, and all that it holds open.
type job struct {
	ctx context.Context
	Options
	runtime sched.Runtime
	env     exec.Env
	release []func() error
}

// perform runs work, and releases what that has acquired.
func perform[T any](ctx context.Context, o Options, work func(*job) (T, error)) (result T, err error) {
	system := sched.NewSystem()
	defer system.Close()
	j := &job{ctx: ctx, Options: o, runtime: system}
	if j.env.Procedures, err = exec.NewProcedures(o.Procedures); err != nil {
		return result, err
	}
	if j.budget == 0 {
		j.budget = budgetBytes
	}
	if j.files == nil {
		if j.files, err = vfs.NewOS("auto"); err != nil {
			return result, &txn.Error{Reason: txn.ErrNotPermitted, Message: err.Error(), Cause: err}
		}
		j.hold(j.files.Close)
	}
	defer func() {
		for _, release := range slices.Backward(j.release) {
			err = errors.Join(err, release())
		}
		err = explain(err)
	}()
	return work(j)
}

func (j *job) hold(release func() error) { j.release = append(j.release, release) }

// advance reports progress, and fails once the caller has lost interest.
func (j *job) advance(step string, done, total int64) error {
	if j.Progress != nil {
		j.Progress(step, done, total)
	}
	return j.ctx.Err()
}

// storeOptions returns options with a new budget, for the stores that share it.
func (j *job) storeOptions() lsm.Options {
	budget := lsm.NewBudget(j.budget, 0)
	j.hold(func() error {
		budget.Close()
		return nil
	})
	return lsm.Options{Budget: budget, FS: j.files, Runtime: j.runtime}
}

// source is a locked data directory, with the report on its log.
type source struct {
	*job
	dir      string
	identity datadir.Identity
	// identityDamage is set if the NODE file is of no use.
	identityDamage *fault.Corruption
	log            wal.Report
	hasLog         bool
}

func (j *job) open(dir string) (*source, error) {
	if dir == "" {
		return nil, errs.Newf(txn.ErrInvalidArgument, "no directory was given")
	}
	s := &source{job: j, dir: dir}
	lock, err := j.files.Lock(dir)
	if err == nil {
		j.hold(lock.Close)
		s.identity, err = datadir.Read(j.files, dir)
	}
	switch s.identityDamage = asDamage(err); {
	case errors.Is(err, vfs.ErrLocked):
		return nil, errs.Newf(txn.ErrDirectoryInUse, "%s is in use by a running node or another tool: stop that first. "+
			"A running node is backed up with `ordain backup --addr`", dir)
	case err != nil && s.identityDamage == nil:
		return nil, errs.ExplainPath(dir, err)
	}
	return s, s.judgeLog()
}

func (s *source) judgeLog() (err error) {
	folder := datadir.WAL(s.dir)
	var size int64
	s.log, err = wal.Inspect(folder, wal.Options{FS: s.files}, wal.Visitor{Batch: func(b wal.BatchInfo, _ []wal.Record) error {
		size += int64(b.Size)
		return s.advance("verifying the log", size, 0)
	}})
	if s.hasLog = !errors.Is(err, fs.ErrNotExist); s.hasLog {
		return err
	}
	// A node that was killed in its first start has no log yet.
	if s.log = (wal.Report{First: 1, File: folder}); len(s.identity.Replicas) > 0 || s.identityDamage != nil {
		s.log.End, s.log.Corruption = wal.Corrupt, &fault.Corruption{File: folder, Cause: "the folder is missing or empty"}
	}
	return nil
}

// salvageable returns the intact records beyond damage. Those beyond a torn
// write were never acknowledged, and a node drops them too.
func (s *source) salvageable() []wal.Range {
	if s.log.End != wal.Corrupt {
		return nil
	}
	return s.log.Readable
}

// last returns the position of the last record that walk visits.
func (s *source) last() wal.Position {
	if ranges := s.salvageable(); len(ranges) > 0 {
		return ranges[len(ranges)-1].Last
	}
	return s.log.LastGood
}

// record is a record of the log. It is valid while it is being visited.
type record struct {
	raftlog.Record
	position wal.Position
	batch    *wal.BatchInfo
}

// blame says where the record is, in an error about an entry of it.
func (r *record) blame(index uint64, err error) error {
	return locate(r.batch, fmt.Sprintf("entry %d in record %d", index, r.position), err)
}

func locate(batch *wal.BatchInfo, what string, err error) error {
	err = fault.In(batch.File, what, err)
	if damage := asDamage(err); damage != nil {
		damage.Offset = batch.Offset
	}
	return err
}

// walk visits every record that can be trusted, in order.
func (s *source) walk(step string, visit func(*record) error) error {
	return s.walkSegments(step, nil, visit)
}

func (s *source) walkSegments(step string, segment func(wal.SegmentInfo) error, visit func(*record) error) error {
	if !s.hasLog {
		return nil
	}
	v := wal.Visitor{Segment: segment, Batch: func(batch wal.BatchInfo, records []wal.Record) error {
		for _, stored := range records {
			decoded, err := raftlog.DecodeRecord(stored.Data)
			if err != nil {
				return locate(&batch, fmt.Sprintf("record %d", stored.Position), err)
			}
			if err := visit(&record{Record: decoded, position: stored.Position, batch: &batch}); err != nil {
				return err
			}
		}
		return s.advance(step, int64(batch.Last+1-s.log.First), int64(s.last()+1-s.log.First))
	}}
	if len(s.salvageable()) > 0 {
		v.Salvaged = v.Batch
	}
	_, err := wal.Inspect(datadir.WAL(s.dir), wal.Options{FS: s.files}, v)
	return err
}
