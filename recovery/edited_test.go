package recovery

import (
	"io"
	"maps"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// deposit returns a procedure that adds amount to the key in its arguments. Its
// Version is the same whatever the amount.
func deposit(amount int) []txn.Procedure {
	return []txn.Procedure{{Name: "deposit", Version: 7,
		Keys: func(_ txn.Reader, key []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{string(key)}}, nil },
		Run: func(c txn.Call, key []byte) ([]byte, error) {
			value, _ := c.Get(string(key))
			balance, _ := strconv.Atoi(string(value))
			c.Put(string(key), strconv.AppendInt(nil, int64(balance+amount), 10))
			return nil, nil
		}}}
}

const namesDeposit = `version 7 of the procedure "deposit"`

// killedAfterDeposits returns what a kill leaves after five deposits of 10.
func killedAfterDeposits(t *testing.T, vShards int) string {
	var m *sim.Machine
	must(sim.Simulate(1, func(w *sim.World) {
		w.Options = unflushed
		w.Options.VShards, w.Options.Procedures = vShards, deposit(10)
		m = w.Embed()
		w.Must(m.Start())
		for range 5 {
			_, err := m.Exec(time.Second, node.Request{Code: txn.New().Call("deposit", 7, []byte("balance")).Encoded()})
			w.Must(err)
		}
		m.Kill()
	}))
	return save(t, m.Disk)
}

func balanceIn(t *testing.T, dir string, procedures []txn.Procedure) string {
	db := must(ordain.Open(dir, ordain.Options{Memory: 8 << 20, Procedures: procedures}))
	defer db.Close()
	return string(scan(t, db)["balance"].Value)
}

func TestOpenWithAnEditedProcedureStopsAndChangesNoFile(t *testing.T) {
	for _, vShards := range []int{1, 4} {
		dir := killedAfterDeposits(t, vShards)
		before := fingerprints(dir)
		for _, readOnly := range []bool{false, true} {
			_, err := ordain.Open(dir, ordain.Options{Procedures: deposit(8), ReadOnly: readOnly})
			wantError(t, err, txn.ErrCorruption, namesDeposit, "old code back", "recovery.Repair")
		}
		if !maps.Equal(before, fingerprints(dir)) {
			t.Errorf("with %d vShards, the refusal changed a file", vShards)
		}
		if got := balanceIn(t, dir, deposit(10)); got != "50" {
			t.Errorf("with %d vShards and the old code, the balance is %s", vShards, got)
		}
	}
}

func TestToolsNameAnEditedProcedure(t *testing.T) {
	dir := unchanging(t, killedAfterDeposits(t, 2))
	edited, out := Options{Procedures: deposit(8)}, fresh(t)

	_, err := Check(t.Context(), dir, edited)
	wantError(t, err, txn.ErrCorruption, namesDeposit)
	_, err = Replay(t.Context(), dir, ReplayOptions{Options: edited, Out: out})
	wantError(t, err, txn.ErrCorruption, namesDeposit)
	wantAbsent(t, out)
	_, err = Backup(t.Context(), dir, io.Discard, edited)
	wantError(t, err, txn.ErrCorruption, namesDeposit)

	for _, registered := range [][]txn.Procedure{nil, deposit(10), procedures} {
		must(Check(t.Context(), dir, Options{Procedures: registered}))
	}
}

func TestRepairAcceptsTheResultsOfAnEditedProcedure(t *testing.T) {
	dir, out := unchanging(t, killedAfterDeposits(t, 2)), fresh(t)
	losses := must(Repair(t.Context(), dir, out, Options{Procedures: deposit(8)})).Losses
	if len(losses) != 1 || !strings.Contains(losses[0].Message, namesDeposit) {
		t.Errorf("the losses are %+v", losses)
	}
	if got := balanceIn(t, out, deposit(8)); got != "40" {
		t.Errorf("the balance is %s", got)
	}
}
