package recovery

import (
	"context"
	"fmt"
	"time"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// Loss is something that a new database lacks.
type Loss struct {
	// Group is the name of the group that it concerns, or empty for all.
	Group string `json:"group,omitempty"`
	// Message says what was lost, and why.
	Message string `json:"message"`
	// Keys is set if the loss is that of a range of keys.
	Keys *KeyRange `json:"keys,omitempty"`
}

// KeyRange is the keys from From up to, but without, To. Both are written for
// people, with escapes and, but for the default one, with their tenant.
type KeyRange struct {
	From string `json:"from"`
	To   string `json:"to"`
}

// Repair makes a database in out of all that can be read in dir, and lists what
// is lost. out must be empty or not exist. Losses are no error.
//
// A damaged store is rebuilt from the log if that reaches back to the database's
// creation, and is otherwise read around the damage. Each vShard's log is run up
// to its first lost entry: the later ones would give other results without it.
func Repair(ctx context.Context, dir, out string, o Options) (Result, error) {
	return perform(ctx, o, func(j *job) (Result, error) {
		s, err := j.open(dir)
		if err != nil {
			return Result{}, err
		}
		e, err := s.load()
		if err != nil {
			return Result{}, err
		}
		if err := e.requireDatabase(); err != nil {
			return Result{}, err
		}
		e.salvage = true
		for _, r := range e.replicas {
			if err := e.chooseStart(r); err != nil {
				return Result{}, err
			}
		}
		if len(e.running()) == 0 {
			return Result{}, e.nothingLeft()
		}
		return e.rebuild(out)
	})
}

// chooseStart chooses the best start for a replica.
func (e *engine) chooseStart(r *replica) error {
	if r.state.Machine != nil {
		// Only the log can be at fault, and then nothing follows the checkpoint.
		r.broken = nil
	}
	if !r.canRewind() {
		return nil
	}
	if r.runs() && !e.isMisfit(r) {
		if report, err := lsm.Check(r.dir, e.stores); err != nil || len(report.Damage) == 0 {
			return err
		}
	}
	return e.rewind(r)
}

func (e *engine) nothingLeft() error {
	damage := e.firstDamage()
	if damage == nil {
		return errs.Newf(txn.ErrInvalidArgument, "%s holds a copy of no vShard", e.dir)
	}
	return &txn.Error{Reason: txn.ErrCorruption, Cause: damage,
		Message: fmt.Sprintf("no vShard can be salvaged: %v. Next: restore a backup, or repair another member's directory", damage)}
}

// lostRecords returns the positions that were acknowledged and cannot be read.
func (s *source) lostRecords() (lost []wal.Range) {
	next := s.log.LastGood + 1
	for _, r := range s.salvageable() {
		if r.First > next {
			lost = append(lost, wal.Range{First: next, Last: r.First - 1})
		}
		next = r.Last + 1
	}
	if s.log.Acknowledged >= next {
		lost = append(lost, wal.Range{First: next, Last: s.log.Acknowledged})
	}
	return lost
}

// mayLackEntries reports whether the damage to the log can have taken entries
// of r. A record that follows the damage without a gap shows that it has not.
func (e *engine) mayLackEntries(r *replica) bool {
	if e.log.End != wal.Corrupt {
		return false
	}
	lost := e.lostRecords()
	return !e.knowsEnd() || len(lost) > 0 && r.lastRecord < lost[len(lost)-1].First
}

// knowsEnd reports whether a seal says how far the log went.
func (e *engine) knowsEnd() bool {
	return e.log.Sealed || len(e.salvageable()) > 0 && e.last() >= e.log.Acknowledged
}

// listLosses returns those of the log and of whole vShards, and then the others.
func (e *engine) listLosses(others []Loss) (losses []Loss, err error) {
	unused, err := e.countUnused()
	if err != nil {
		return nil, err
	}
	note := func(group, format string, args ...any) {
		losses = append(losses, Loss{Group: group, Message: fmt.Sprintf(format, args...)})
	}
	for group := range uint16(e.vShards) {
		r := e.replica(group)
		switch {
		case r != nil && r.broken != nil:
			note(r.name, "all its keys: %v", r.broken)
			continue
		case r == nil || !r.runs():
			note(cluster.GroupName(group), "all its keys: this directory has no copy of it")
			continue
		case unused[group].entries > 0:
			note(r.name, "all after entry %d (%s): %d later entries with %d transactions are intact, from position %d on, but follow a lost one and were not run",
				r.applied, formatTime(r.scheduler().Clock()), unused[group].entries, unused[group].transactions, unused[group].first)
		case e.mayLackEntries(r):
			note(r.name, "whatever followed entry %d (%s) in the part of the log that cannot be read", r.applied, formatTime(r.scheduler().Clock()))
		}
		if r.guessed > 0 {
			note(r.name, "%d reads of damaged keys, from entry %d on: those transactions, and later ones that depend on them, may have had other outcomes than they first did",
				r.guessed, r.firstGuess)
		} else if r.mismatch != nil {
			note(r.name, "the first results of the transactions from entry %d on, which were run again: %v", r.mismatch.First, r.mismatch)
		}
	}
	if len(losses) > 0 {
		for _, lost := range e.lostRecords() {
			note("", "the records at positions %d to %d cannot be read", lost.First, lost.Last)
		}
	}
	for _, misfit := range e.misfits {
		note("", "perhaps whatever only one of the parts had: %v", misfit.Corruption)
	}
	return append(losses, others...), nil
}

// unused describes a vShard's intact entries beyond the last that was applied.
type unused struct {
	entries, transactions int
	first                 wal.Position
}

func (e *engine) countUnused() (map[uint16]unused, error) {
	all := map[uint16]unused{}
	return all, e.walk("counting losses", func(rec *record) error {
		r := e.owner(rec)
		if r == nil || r.Group >= vshard.Sequencer {
			return nil
		}
		for _, entry := range rec.Entries {
			// In an intact log, an entry past the last was replaced by a later leader.
			index := entry.GetIndex()
			if index <= r.applied || !raftlog.HasContent(entry) || rec.position < r.lastRecord && r.history.Position(index) != rec.position {
				continue
			}
			_, transactions, err := decodeEntry(rec, entry)
			if err != nil {
				return err
			}
			u := all[r.Group]
			if u.entries, u.transactions = u.entries+1, u.transactions+len(transactions); u.first == 0 {
				u.first = rec.position
			}
			all[r.Group] = u
		}
		return nil
	})
}

func lostKeys(r *replica, damage *fault.Corruption, lower, upper []byte) Loss {
	keys := keyRange(lower, upper)
	return Loss{Group: r.name, Keys: keys, Message: fmt.Sprintf(
		"its keys from %s up to %s may be missing, have an older value, or be back after a delete: %v", keys.From, keys.To, damage)}
}

func keyRange(lower, upper []byte) *KeyRange {
	return &KeyRange{From: describeKey(lower), To: describeKey(upper)}
}

// describeKey writes a stored key, or a bound between two, for people.
func describeKey(stored []byte) string {
	tenant, key, isRecord, ok := keyspace.Split(stored)
	switch {
	case isRecord:
		return "(the deduplication entries of idempotency keys and sessions)"
	case !ok:
		return fmt.Sprintf("(stored key %s)", escape.String(string(stored)))
	case len(tenant) > 0:
		return fmt.Sprintf("%s (of tenant %s)", escape.String(string(key)), escape.String(string(tenant)))
	}
	return escape.String(string(key))
}

func formatTime(timestamp uint64) string {
	return txn.Timestamp(timestamp).Time().UTC().Format(time.RFC3339Nano)
}
