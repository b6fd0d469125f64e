package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

const accounts = 7

// ledger has what became of each transfer. Its number says what a transfer does.
type ledger []history.Outcome

func accountsOf(transfer int) (from, to string) {
	return fmt.Sprint("account/", transfer%accounts), fmt.Sprint("account/", (transfer+1+transfer%3)%accounts)
}

func receiptOf(transfer int) string { return fmt.Sprint("receipt/", transfer) }

// transfer moves money, and counts at its receipt how often it did.
func (l *ledger) transfer(m *sim.Machine, timeout time.Duration) error {
	n := len(*l)
	*l = append(*l, history.Unknown)
	from, to := accountsOf(n)
	_, err := exec(m, timeout, txn.New().Add(from, txn.Int(int64(-n-1))).Add(to, txn.Int(int64(n+1))).Add(receiptOf(n), txn.Int(1)).
		Put(fmt.Sprint("ballast/", n%5), txn.String(strings.Repeat("b", 1500))).Delete(fmt.Sprint("ballast/", (n+2)%5)))
	if class := txn.ClassOf(err); err == nil {
		(*l)[n] = history.Committed
	} else if class != 0 && class < txn.Unknown {
		(*l)[n] = history.Refused
	}
	return err
}

// work has three clients make count transfers. Each stops once goOn, which is
// given the start and the error of its last transfer, says so.
func (l *ledger) work(w world, m *sim.Machine, count int, goOn func(start time.Duration, err error) bool) {
	var waits []func()
	end := len(*l) + count
	for range 3 {
		waits = append(waits, w.Go(func() {
			for len(*l) < end && goOn(w.Now(), l.transfer(m, 5*time.Second)) {
				// Ticks have to pass, for they free the log.
				w.Sleep(time.Duration(w.Random().Int64N(int64(60 * time.Millisecond))))
			}
		}))
	}
	for _, wait := range waits {
		wait()
	}
}

func (w world) succeeds(_ time.Duration, err error) bool {
	w.Must(err)
	return true
}

// audit reports whether rows have every acknowledged transfer once, no refused
// one, and each of the others whole or not at all. Those are then decided.
func (l ledger) audit(rows []txn.Read) error {
	got, want := map[string]string{}, map[string]int{}
	for _, row := range rows {
		if !strings.HasPrefix(row.Key, "ballast/") {
			got[row.Key] = string(row.Value)
		}
	}
	for n := range l {
		if l[n] == history.Unknown {
			if l[n] = history.Refused; got[receiptOf(n)] != "" {
				l[n] = history.Committed
			}
		}
		if from, to := accountsOf(n); l[n] == history.Committed {
			want[receiptOf(n)] = 1
			want[from] -= n + 1
			want[to] += n + 1
		}
	}
	if !maps.EqualFunc(got, want, func(a string, b int) bool { return a == strconv.Itoa(b) }) {
		return fmt.Errorf("the ledger does not hold: got %v, want %v", got, want)
	}
	return nil
}

// check audits what m holds. No transfer may be under way.
func (l ledger) check(w world, m *sim.Machine) {
	// The sequencer may still hold transfers. This one comes after them.
	barrier := txn.New()
	for n := range accounts {
		from, _ := accountsOf(n)
		barrier.Get(from)
	}
	w.commit(m, barrier)
	rows, err := m.Scan(patience, txn.Range{})
	w.Must(err)
	w.Must(l.audit(rows))
}

func TestAuditCatchesEachViolation(t *testing.T) {
	rows := func(from, to, receipt string) []txn.Read {
		all := []txn.Read{{Key: "account/0", Value: []byte(from)}, {Key: "account/1", Value: []byte(to)}, {Key: "receipt/0", Value: []byte(receipt)}}
		return slices.DeleteFunc(all, func(r txn.Read) bool { return len(r.Value) == 0 })
	}
	for name, c := range map[string]struct {
		outcome history.Outcome
		rows    []txn.Read
		holds   bool
	}{
		"there":           {history.Committed, rows("-1", "1", "1"), true},
		"unknown, there":  {history.Unknown, rows("-1", "1", "1"), true},
		"unknown, absent": {history.Unknown, nil, true},
		"lost":            {history.Committed, nil, false},
		"twice":           {history.Committed, rows("-2", "2", "2"), false},
		"refused, there":  {history.Refused, rows("-1", "1", "1"), false},
		"in part":         {history.Unknown, rows("-1", "", ""), false},
	} {
		if err := (ledger{c.outcome}).audit(c.rows); (err == nil) != c.holds {
			t.Errorf("%s: %v", name, err)
		}
	}
}
