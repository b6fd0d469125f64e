package ledger

import (
	"fmt"

	"github.com/ordaindb/ordain/txn"
)

const (
	// prefix keeps the ledger apart from whatever else a test stores.
	prefix         = "ledger/"
	accounts       = 20
	openingBalance = 100
)

func accountKey(i int) string { return fmt.Sprint(prefix, "account/", i) }

// transfer also adds 1 to its receipt, which so counts its effects.
type transfer struct {
	receipt, from, to string
	amount            int64
	// class is that of its error, or 0 if it was acknowledged.
	class txn.Class
}

func (x transfer) txn() *txn.Txn {
	return txn.New().Add(x.from, txn.Int(-x.amount)).Add(x.receipt, txn.Int(1)).Add(x.to, txn.Int(x.amount)).
		Require(txn.Value(x.from).Ge(txn.Int(0)))
}

// check returns an error unless the stored numbers are exactly what the
// acknowledged transfers leave, with some of those of unknown outcome.
func check(transfers []transfer, stored map[string]int64) error {
	want := map[string]int64{}
	for i := range accounts {
		want[accountKey(i)] = openingBalance
	}
	for _, x := range transfers {
		if x.class == 0 || x.class == txn.Unknown && stored[x.receipt] != 0 {
			want[x.receipt] = 1
			want[x.from] -= x.amount
			want[x.to] += x.amount
		}
		if stored[x.receipt] != want[x.receipt] {
			return fmt.Errorf("%+v took effect %d times", x, stored[x.receipt])
		}
	}
	for key, n := range want {
		if stored[key] != n || n < 0 {
			return fmt.Errorf("%s is %d, and the transfers leave %d", key, stored[key], n)
		}
	}
	if len(stored) != len(want) {
		return fmt.Errorf("there are %d keys, and the transfers leave %d", len(stored), len(want))
	}
	return nil
}
