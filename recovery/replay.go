package recovery

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// ReplayOptions configure Replay.
type ReplayOptions struct {
	// Out is the directory for the new database, which must be empty or not
	// exist. Without it, Replay only works out the digests.
	Out string
	// Until, if not 0, is the position of the last record to run.
	Until uint64

	Options
}

// Result says what Replay or Repair has made.
type Result struct {
	Groups []Group `json:"groups"`
	// Timestamp is the moment that the new database holds, and Rows its size.
	Timestamp txn.Timestamp `json:"timestamp,string,omitzero"`
	Rows      int64         `json:"rows"`
	// Finished counts the transactions that were under way where the log ends,
	// and were run to their end. The digests do not cover that.
	Finished int `json:"finished"`
	// Losses lists all that the input has held and the new database lacks.
	Losses []Loss `json:"losses,omitempty"`
}

// Group says how far the log of a vShard, the sequencer or the metadata was run.
type Group struct {
	// Name is that of its folder, such as "vshard-0".
	Name string `json:"name"`
	// The entries after Checkpoint were run, up to Applied. Of those after
	// Committed, a cluster's member had not yet noted that they were.
	Checkpoint uint64 `json:"checkpoint"`
	Committed  uint64 `json:"committed"`
	Applied    uint64 `json:"applied"`
	// Digest is the one that a node's status shows at Applied. The sequencer has none.
	Digest string `json:"digest,omitempty"`
}

// Replay runs the log of dir again, from the checkpoints. It refuses a damaged
// directory. To stop at a position that a checkpoint has passed, it needs a log
// that reaches back to the database's creation. Failing that, it fills Out from
// the old versions in the stores, if they are still there, and gives no Groups.
//
// The checkpoints of a clean stop leave nothing to run. Replay then runs the
// whole log, if that reaches back so far and it has the procedures.
func Replay(ctx context.Context, dir string, o ReplayOptions) (Result, error) {
	result, err := replay(ctx, dir, o, true)
	if errors.Is(err, txn.ErrUnknownProcedure) {
		return replay(ctx, dir, o, false)
	}
	return result, err
}

func replay(ctx context.Context, dir string, o ReplayOptions, wholeLog bool) (Result, error) {
	return perform(ctx, o.Options, func(j *job) (Result, error) {
		e, err := j.loadSound(dir)
		if err != nil {
			return Result{}, err
		}
		if until := wal.Position(o.Until); o.Out != "" && until >= e.log.First && until < e.earliestStop() {
			return e.rebuildFromVersions(o.Out, until)
		}
		if err := e.stopAt(wal.Position(o.Until)); err != nil {
			return Result{}, err
		}
		if wholeLog {
			if err := e.rewindCleanStop(); err != nil {
				return Result{}, err
			}
		}
		if o.Out == "" {
			err := e.run()
			return Result{Groups: e.groups()}, err
		}
		if err := e.requireAllVShards(); err != nil {
			return Result{}, err
		}
		return e.rebuild(o.Out)
	})
}

// loadSound loads a database that a node would start from.
func (j *job) loadSound(dir string) (*engine, error) {
	s, err := j.open(dir)
	if err != nil {
		return nil, err
	}
	e, err := s.load()
	if err != nil {
		return nil, err
	}
	if err := e.firstDamage(); err != nil {
		return nil, err
	}
	return e, e.requireDatabase()
}

// earliestStop returns the first position that a run of the log can stop at.
func (e *engine) earliestStop() wal.Position {
	earliest := e.log.First
	for _, r := range e.replicas {
		if !r.canRewind() {
			earliest = max(earliest, r.history.Position(r.state.Index))
		}
	}
	return earliest
}

func (e *engine) errCannotStop(until wal.Position) error {
	return errs.Newf(txn.ErrInvalidArgument, "the replay cannot stop at position %d: the checkpoints hold all up to %d, and the log ends at %d",
		until, e.earliestStop(), e.last())
}

func (e *engine) stopAt(until wal.Position) error {
	if e.until = until; until == 0 {
		return nil
	}
	if until < e.earliestStop() || until > e.last() {
		return e.errCannotStop(until)
	}
	for _, r := range e.replicas {
		if r.history.Position(r.state.Index) > until {
			if err := e.rewind(r); err != nil {
				return err
			}
		}
	}
	return nil
}

// rewindCleanStop rewinds the replicas whose checkpoints hold all of a sealed log.
func (e *engine) rewindCleanStop() error {
	for _, r := range e.replicas {
		holdsAll := r.lastContent != 0 && r.lastContent <= r.state.Index
		if e.log.Sealed && holdsAll && r.canRewind() {
			if err := e.rewind(r); err != nil {
				return err
			}
		}
	}
	return nil
}

func (e *engine) groups() []Group {
	groups := []Group{}
	for _, r := range e.replicas {
		if !r.runs() {
			continue
		}
		g := Group{Name: r.name, Checkpoint: r.state.Index, Committed: min(r.committed, r.applied), Applied: r.applied}
		if s := r.scheduler(); s != nil {
			g.Digest = fmt.Sprintf("%016x", s.Digest())
		}
		groups = append(groups, g)
	}
	return groups
}

// rebuildFromVersions makes a database of all that committed before the first
// transaction after a position was ordered.
func (e *engine) rebuildFromVersions(dir string, until wal.Position) (Result, error) {
	if err := e.requireAllVShards(); err != nil {
		return Result{}, err
	}
	next, err := e.firstStampAfter(until)
	if err != nil {
		return Result{}, err
	}
	// A transaction commits at or after the stamp of its entry.
	e.readAt = next - 1
	for _, r := range e.running() {
		if e.readAt < r.store.Horizon() {
			return Result{}, e.errCannotStop(until)
		}
	}
	return e.rebuild(dir)
}

// firstStampAfter returns the lowest stamp of an entry after a position in which
// a transaction can commit, or the highest number if there is none.
func (e *engine) firstStampAfter(until wal.Position) (uint64, error) {
	first := uint64(math.MaxUint64)
	err := e.walk("reading the log", func(rec *record) error {
		if rec.position <= until || e.owner(rec) == nil || rec.Replica.Group >= vshard.Sequencer {
			return nil
		}
		for _, entry := range rec.Entries {
			decoded, _, err := decodeEntry(rec, entry)
			if err != nil {
				return err
			}
			if len(decoded.Requests) > 0 || len(decoded.Messages) > 0 {
				first = min(first, decoded.Stamp)
			}
		}
		return nil
	})
	return first, err
}

// rebuild runs the log, and makes a database of the result.
func (e *engine) rebuild(dir string) (Result, error) {
	if err := checkApart(e.dir, dir); err != nil {
		return Result{}, err
	}
	out, err := e.create(dir, e.vShards, e.identity.Format())
	if err != nil {
		return Result{}, err
	}
	if err := e.run(); err != nil {
		return Result{}, err
	}
	result := Result{Groups: e.groups()}
	c, err := e.cut()
	if err != nil {
		return Result{}, err
	}
	if e.readAt != 0 {
		result.Groups, c.finished = []Group{}, 0
		c.at, c.rolledBack = min(c.at, e.readAt), true
	}
	if result.Rows, err = e.copyRows(&c, out.add); err != nil {
		return Result{}, err
	}
	result.Timestamp, result.Finished, result.Losses = txn.Timestamp(c.at), c.finished, c.losses
	for _, r := range e.running() {
		if p := &out.parts[r.Group]; !c.rolledBack {
			p.index, p.digest = r.applied, r.scheduler().Digest()
		}
	}
	if e.salvage {
		if result.Losses, err = e.listLosses(c.losses); err != nil {
			return Result{}, err
		}
	}
	return result, out.finish(c.at)
}
