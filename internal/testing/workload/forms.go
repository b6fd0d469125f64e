package workload

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"time"

	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/txn"
)

// Form is a way to run steps.
type Form string

// The forms. Those from Get on do not go through the log.
const (
	Declared    Form = "declared"
	Dependent   Form = "dependent"
	NoQueue     Form = "declared, not to be queued"
	NonAtomic   Form = "non-atomic"
	Procedure   Form = "procedure"
	Costly      Form = "costly procedure"
	Interactive Form = "interactive"
	Get         Form = "get"
	Scan        Form = "scan"
)

// Forms returns them all.
func Forms() []Form {
	return []Form{Declared, Dependent, NoQueue, NonAtomic, Procedure, Costly, Interactive, Get, Scan}
}

// attempt is one transaction or read on its way into a book. Only its client
// touches it until then.
type attempt struct {
	history.Txn
	book   *book
	form   Form
	steps  []step
	moment txn.ReadOptions
}

// run returns what the steps read.
func (a *attempt) run(ctx context.Context, db txn.Database) ([]txn.Read, error) {
	switch a.form {
	case Get:
		item, err := db.Read(ctx, a.Ops[0].Key, a.moment)
		return []txn.Read{{Key: a.Ops[0].Key, Value: item.Value}}, unlessMissing(err)
	case Scan:
		r := *a.steps[0].Range
		r.ReadOptions = a.moment
		return collect(db.Scan(ctx, r))
	case Interactive:
		return a.interact(ctx, db)
	case Procedure:
		return a.call(ctx, db, 1)
	case Costly:
		return a.call(ctx, db, 2)
	default:
		return a.declare(ctx, db)
	}
}

func (a *attempt) declare(ctx context.Context, db txn.Database) ([]txn.Read, error) {
	t := txn.New()
	if a.form == NoQueue {
		t.NoQueue()
	}
	if a.form == NonAtomic {
		t.WithCrossShard(txn.BestEffortNonAtomic)
	}
	for _, s := range a.steps {
		s.declare(t)
	}
	result, err := db.Exec(ctx, t)
	a.Timestamp = uint64(result.Timestamp)
	return result.Reads, err
}

func (a *attempt) call(ctx context.Context, db txn.Database, version uint32) (reads []txn.Read, err error) {
	args, err := json.Marshal(a.steps)
	if err != nil {
		return nil, err
	}
	result, err := db.Exec(ctx, txn.New().Call(procedureName, version, args))
	if a.Timestamp = uint64(result.Timestamp); err == nil {
		err = json.Unmarshal(result.Output, &reads)
	}
	return reads, err
}

func (a *attempt) interact(ctx context.Context, db txn.Database) ([]txn.Read, error) {
	// The lifetime runs on the real clock too, which must not decide a seeded run.
	tx, err := txn.Begin(ctx, db, txn.TxOptions{Lifetime: 24 * time.Hour})
	if err != nil {
		return nil, err
	}
	defer tx.Rollback()
	in := interpreter{store: session{tx}}
	if err := in.run(a.steps); err != nil {
		return nil, err
	}
	result, err := tx.Commit()
	if in.wrote {
		a.Timestamp = uint64(result.Timestamp)
	} else {
		a.Promise, a.At = history.Fresh, uint64(tx.Timestamp())
	}
	return in.reads, err
}

// session is the store of an interactive transaction.
type session struct{ *txn.Tx }

func (s session) get(key string) (string, error) {
	value, err := s.Get(key)
	return string(value), unlessMissing(err)
}

func (s session) set(key, value string, ttl time.Duration) error {
	if value != "" && ttl == 0 {
		return s.Put(key, []byte(value))
	}
	return s.PutTTL(key, []byte(value), ttl)
}

func (s session) scan(r txn.Range) ([]txn.Read, error) { return collect(s.Scan(r)) }

func collect(items iter.Seq2[txn.Item, error]) (rows []txn.Read, _ error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		rows = append(rows, txn.Read{Key: item.Key, Value: item.Value, Scan: 1})
	}
	return rows, nil
}

func unlessMissing(err error) error {
	if errors.Is(err, txn.ErrNotFound) {
		return nil
	}
	return err
}

// outcome returns what err says about a, and whether a gave cause for it.
func (a *attempt) outcome(err error, o *Options) (_ history.Outcome, explained bool) {
	reason, _ := errors.AsType[txn.Reason](err)
	switch {
	case err == nil:
		return history.Committed, true
	case errors.Is(err, errUnmet):
		return history.Refused, true
	case reason == txn.ErrRequireFailed, reason == txn.ErrCompareFailed, reason == txn.ErrNotFound, reason == txn.ErrProcedureFailed:
		return history.Aborted, a.MayAbort()
	case reason == txn.ErrConflict:
		return history.Refused, a.form == Interactive
	case reason == txn.ErrSequencerConflict:
		return history.Refused, a.form == NoQueue
	case reason == txn.ErrTxnTooLarge:
		return history.Refused, o.TightLimits
	case reason == txn.ErrSnapshotTooOld:
		return history.Refused, true
	case reason == txn.ErrInvalidArgument:
		// A node whose clock is off takes a timestamp for too new.
		return history.Refused, a.moment.At != 0 || a.form == Interactive
	case reason.Class() == txn.NotApplied:
		return history.Refused, true
	}
	return history.Unknown, reason != "" && reason.Class() >= txn.Unknown
}
