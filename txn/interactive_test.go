package txn

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"
)

// leapingClock is a Database whose clock leaps past the deadline of each of the
// first commits.
type leapingClock struct {
	Database
	leaps, commits int
	// commitTime is how long a commit takes.
	commitTime time.Duration
}

func (db *leapingClock) Timestamp(context.Context) (Timestamp, error) {
	return 1 + Timestamp(db.commits)*Timestamp(time.Hour), nil
}

func (db *leapingClock) Exec(context.Context, *Txn) (Result, error) {
	time.Sleep(db.commitTime)
	db.commits++
	if db.commits <= db.leaps {
		return Result{}, &Error{Reason: ErrTxnExpired}
	}
	return Result{}, nil
}

func commitPut(db Database, lifetime time.Duration) error {
	return runOnce(context.Background(), db, TxOptions{Lifetime: lifetime}, func(tx *Tx) error { return tx.Put("a", nil) })
}

func TestOneLeapOfTheClockDoesNotEndATransaction(t *testing.T) {
	db := &leapingClock{leaps: 1}
	if err := commitPut(db, time.Hour); err != nil || db.commits != 2 {
		t.Errorf("got %v after %d commits", err, db.commits)
	}
}

func TestExpiryNamesItsTrueCause(t *testing.T) {
	err := commitPut(&leapingClock{leaps: 2}, time.Hour)
	if !errors.Is(err, ErrTxnExpired) || !strings.Contains(err.Error(), "clock") {
		t.Errorf("a clock that keeps leaping gives %v", err)
	}
	err = commitPut(&leapingClock{leaps: 1, commitTime: 20 * time.Millisecond}, 10*time.Millisecond)
	if !errors.Is(err, ErrTxnExpired) || !strings.Contains(err.Error(), "lifetime of 10ms has passed") {
		t.Errorf("a commit that outlasts the lifetime gives %v", err)
	}
}
