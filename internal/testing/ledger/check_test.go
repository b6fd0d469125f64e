package ledger

import (
	"maps"
	"testing"

	"github.com/ordaindb/ordain/txn"
)

func TestTheCheckCatchesEachViolation(t *testing.T) {
	a, b := accountKey(0), accountKey(1)
	transfers := []transfer{{"acknowledged", a, b, 1, 0}, {"refused", a, b, 2, txn.NotApplied}, {"unknown", a, b, 4, txn.Unknown}}
	right := map[string]int64{"acknowledged": 1}
	for i := range accounts {
		right[accountKey(i)] = openingBalance
	}
	right[a], right[b] = 99, 101
	for name, c := range map[string]struct {
		changes map[string]int64
		holds   bool
	}{
		"unknown absent":     {nil, true},
		"unknown whole":      {map[string]int64{"unknown": 1, a: 95, b: 105}, true},
		"unknown in part":    {map[string]int64{"unknown": 1, a: 95}, false},
		"unknown unrecorded": {map[string]int64{a: 95, b: 105}, false},
		"unknown twice":      {map[string]int64{"unknown": 2, a: 91, b: 109}, false},
		"lost":               {map[string]int64{"acknowledged": 0, a: 100, b: 100}, false},
		"repeated":           {map[string]int64{"acknowledged": 2, a: 98, b: 102}, false},
		"refused yet there":  {map[string]int64{"refused": 1, a: 97, b: 103}, false},
		"from nowhere":       {map[string]int64{"stranger": 1}, false},
	} {
		stored := maps.Clone(right)
		maps.Copy(stored, c.changes)
		if err := check(transfers, stored); (err == nil) != c.holds {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
