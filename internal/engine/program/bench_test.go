package program

import (
	"testing"

	"github.com/ordaindb/ordain/txn"
)

func benchmarkWalk(b *testing.B, t *txn.Txn) {
	keys := 0
	for b.Loop() {
		if _, err := Walk(t.Encoded(), func([]byte, Access) { keys++ }); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkWalkPut(b *testing.B) {
	benchmarkWalk(b, txn.New().Put("account/1", txn.String("value")))
}

func BenchmarkWalkTransfer(b *testing.B) {
	const from, to = "account/1", "account/2"
	benchmarkWalk(b, txn.New().Require(txn.Value(from).Ge(txn.Int(10))).Add(from, txn.Int(-10)).Add(to, txn.Int(10)))
}
