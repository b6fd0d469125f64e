package ordain_test

import (
	"errors"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

// session is an interactive transaction whose steps have to succeed.
type session struct {
	fixture
	tx *txn.Tx
}

func (f fixture) begin(o txn.TxOptions) session {
	f.Helper()
	tx, err := f.db.Begin(f.ctx, o)
	f.must(err)
	return session{f, tx}
}

func (s session) sees(key, want string) session {
	s.Helper()
	value, err := s.tx.Get(key)
	if want == "" {
		s.fails(err, txn.ErrNotFound)
	} else {
		s.check(err == nil && string(value) == want, "%s is %q (%v), want %q", key, value, err, want)
	}
	return s
}

func (s session) scans(r txn.Range, want string) session {
	s.Helper()
	s.yields(s.tx.Scan(r), want)
	return s
}

func (s session) puts(key, value string) session {
	s.Helper()
	s.must(s.tx.Put(key, []byte(value)))
	return s
}

func (s session) commits() {
	s.Helper()
	_, err := s.tx.Commit()
	s.must(err)
}

func (s session) conflictsAt(key string) {
	s.Helper()
	_, err := s.tx.Commit()
	s.check(s.fails(err, txn.ErrConflict).Key == key && txn.Retryable(err), "%v should name %s", err, key)
}

func TestAnomaliesArePrevented(t *testing.T) {
	all := txn.Range{}
	cases := map[string]func(one, two session) (after string){
		"dirty write": func(one, two session) string {
			one.puts("a", "11")
			two.puts("a", "12").puts("b", "22")
			one.puts("b", "21").commits()
			two.commits()
			return "a=12 b=22"
		},
		"aborted read": func(one, two session) string {
			one.puts("a", "11")
			two.sees("a", "1")
			one.tx.Rollback()
			two.sees("a", "1").commits()
			return "a=1 b=2"
		},
		"intermediate read": func(one, two session) string {
			one.puts("a", "101")
			two.sees("a", "1")
			one.puts("a", "11").commits()
			two.sees("a", "1").commits()
			return "a=11 b=2"
		},
		"lost update": func(one, two session) string {
			two.sees("a", "1").puts("a", "2").puts("b", "0")
			one.sees("a", "1").puts("a", "2").commits()
			two.conflictsAt("a")
			return "a=2 b=2"
		},
		"read skew": func(one, two session) string {
			one.sees("a", "1")
			two.puts("a", "0").puts("b", "3").commits()
			one.sees("b", "2").commits()
			return "a=0 b=3"
		},
		"write skew": func(one, two session) string {
			one.sees("a", "1").sees("b", "2").puts("a", "0")
			two.sees("a", "1").sees("b", "2").puts("b", "0")
			one.commits()
			two.conflictsAt("a")
			return "a=0 b=2"
		},
		"write skew on missing keys": func(one, two session) string {
			one.sees("d", "").puts("c", "1").commits()
			two.sees("c", "").puts("d", "1").conflictsAt("c")
			return "a=1 b=2 c=1"
		},
		"phantom": func(one, two session) string {
			one.scans(all, "a=1 b=2").puts("c", "3").commits()
			two.scans(all, "a=1 b=2").puts("d", "3").conflictsAt("c")
			return "a=1 b=2 c=3"
		},
		"phantom by a delete": func(one, two session) string {
			one.must(one.tx.Delete("b"))
			one.commits()
			two.scans(txn.Range{From: "a"}, "a=1 b=2").puts("c", "3").conflictsAt("a")
			return "a=1"
		},
		"phantom before a limit": func(one, two session) string {
			one.puts("c", "3").commits()
			two.scans(txn.Range{Limit: 1, Reverse: true}, "b=2").puts("a", "0").conflictsAt("c")
			return "a=1 b=2 c=3"
		},
		"no conflict beyond a limit": func(one, two session) string {
			one.puts("b", "3").commits()
			two.scans(txn.Range{Limit: 1}, "a=1").puts("c", "0").commits()
			return "a=1 b=3 c=0"
		},
		"no conflict between adds": func(one, two session) string {
			one.must(errors.Join(one.tx.Add("a", 5), two.tx.Add("a", 7)))
			one.commits()
			two.commits()
			return "a=13 b=2"
		},
	}
	onBoth(t, ordain.Options{}, func(f fixture) {
		for name, c := range cases {
			f.run(name, func(f fixture) {
				f.load("a=1 b=2")
				f.holds(c(f.begin(txn.TxOptions{}), f.begin(txn.TxOptions{})))
			})
		}
	})
}

func TestATransactionSeesItsOwnWrites(t *testing.T) {
	onBoth(t, ordain.Options{}, func(f fixture) {
		f.load("a=1 b=2 c=3 e=5")
		s := f.begin(txn.TxOptions{}).puts("d", "4").puts("e", "50").puts("z", "9")
		f.must(errors.Join(s.tx.Delete("a"), s.tx.Add("c", 10), s.tx.Add("d", 10), s.tx.Add("f", 6)))
		s.sees("a", "").sees("c", "13").sees("f", "6").scans(txn.Range{}, "b=2 c=13 d=14 e=50 f=6 z=9")
		s.scans(txn.Range{Limit: 3}, "b=2 c=13 d=14").scans(txn.Range{To: "e", Reverse: true, Limit: 1}, "d=14")
		f.holds("a=1 b=2 c=3 e=5")
		s.commits()
		f.holds("b=2 c=13 d=14 e=50 f=6 z=9")
		f.fails(s.tx.Put("a", nil), txn.ErrInvalidArgument)
	})
}

func TestReadCommittedValidatesNothing(t *testing.T) {
	f := open(t, ordain.Options{})
	f.load("a=1")
	s := f.begin(txn.TxOptions{ReadCommitted: true}).sees("a", "1")
	f.load("a=2")
	s.sees("a", "2").puts("a", "3").commits()
	f.holds("a=3")
}

func TestASnapshotIsResumedByItsTimestamp(t *testing.T) {
	onBoth(t, ordain.Options{}, func(f fixture) {
		f.load("a=1 b=2")
		id := f.begin(txn.TxOptions{ReadOnly: true}).tx.Timestamp()
		f.load("a=3 c=4")
		s := f.begin(txn.TxOptions{ReadOnly: true, At: id}).scans(txn.Range{}, "a=1 b=2")
		f.fails(s.tx.Delete("a"), txn.ErrNotPermitted)
		_, err := f.begin(txn.TxOptions{ReadOnly: true, At: id - txn.Timestamp(time.Hour)}).tx.Get("a")
		f.fails(err, txn.ErrSnapshotTooOld)
	})
}

func TestASnapshotOfAnIdleDatabaseIsRecent(t *testing.T) {
	f := open(t, ordain.Options{Retention: 200 * time.Millisecond})
	f.load("a=1")
	time.Sleep(60 * time.Millisecond)
	before := time.Now()
	at, err := f.db.Timestamp(f.ctx)
	f.check(err == nil && !at.Time().Before(before), "got %v, %v", at.Time(), err)
}

func TestTheLifetimeEndsATransaction(t *testing.T) {
	f, attempts := open(t, ordain.Options{}), 0
	err := txn.Run(f.ctx, f.db, txn.TxOptions{Lifetime: time.Millisecond}, func(tx *txn.Tx) error {
		attempts++
		defer time.Sleep(2 * time.Millisecond)
		return tx.Put("a", nil)
	})
	f.check(f.fails(err, txn.ErrTxnExpired).Key == "a" && txn.Retryable(err) && attempts == 3, "%v after %d attempts", err, attempts)
	f.holds("")
}

func TestUpdateRetriesConflictsAndNothingElse(t *testing.T) {
	onBoth(t, ordain.Options{}, func(f fixture) {
		f.load("a=0")
		var callers errgroup.Group
		for range 20 {
			callers.Go(func() error {
				return f.db.Update(f.ctx, func(tx *txn.Tx) error {
					text, err := tx.Get("a")
					n, _ := strconv.Atoi(string(text))
					return errors.Join(err, tx.Put("a", []byte(strconv.Itoa(n+1))), tx.Add("b", 1))
				})
			})
		}
		f.must(callers.Wait())
		own := errors.New("changed my mind")
		err := f.db.Update(f.ctx, func(tx *txn.Tx) error { return errors.Join(tx.Delete("a"), own) })
		f.check(errors.Is(err, own), "got %v", err)
		f.holds("a=20 b=20")
	})
}
