package calvin

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/txn"
)

func TestRetryAcrossVShardsKeepsItsOutcomeWhenTheDataChangeSize(t *testing.T) {
	for _, growing := range []uint16{0, 1} {
		w := newWorld(t, 1, 2)
		w.limits.Read = 100
		keys, large := []string{w.keyOn(0, "a"), w.keyOn(1, "b")}, txn.String(strings.Repeat("v", 200))
		copying := func(id string) *txn.Txn {
			return txn.New().Get(keys[0]).Get(keys[1]).Put(w.keyOn(1, "mark"), txn.String(id)).WithID(id)
		}
		first, err := w.exec(copying("committed"))
		w.must(err)
		_, err = w.exec(txn.New().Put(keys[growing], large))
		w.must(err)
		if again, err := w.exec(copying("committed")); err != nil || !reflect.DeepEqual(again, first) {
			t.Errorf("the retry of a commit gets %+v, %v", again, err)
		}
		for range 2 {
			if _, err := w.exec(copying("refused")); !errors.Is(err, txn.ErrTxnTooLarge) {
				t.Errorf("a transaction that was too large gets %v", err)
			}
			_, err = w.exec(txn.New().Delete(keys[growing]))
			w.must(err)
		}
	}
}
