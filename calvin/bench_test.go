package calvin

import (
	"fmt"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// richStore has a large balance in every key, and keeps nothing.
type richStore struct{ Storage }

var balance = lsm.Value{Timestamp: 1, Data: []byte("1000000")}

func (richStore) Get(int) (lsm.Value, error)       { return balance, nil }
func (richStore) GetKey([]byte) (lsm.Value, error) { return balance, nil }
func (richStore) Put(int, lsm.Value)               {}
func (richStore) PutKey([]byte, lsm.Value)         {}

// transfers returns an epoch of 100 transfers.
func transfers() (requests []byte) {
	for i := range 100 {
		from, to := fmt.Sprint("account/", i), fmt.Sprint("account/", 1000+i)
		t := txn.New().Require(txn.Value(from).Ge(txn.Int(10))).Add(from, txn.Int(-10)).Add(to, txn.Int(10))
		requests = (&Request{Code: t.Encoded()}).AppendTo(requests)
	}
	return requests
}

func applyForBenchmark(b *testing.B, m Machine, index uint64, e Entry) {
	e.Limits = exec.DefaultLimits()
	p, err := m.Prepare(e.Encode())
	if err == nil {
		_, err = m.Apply(index, p, richStore{})
	}
	if err != nil {
		b.Fatal(err)
	}
	m.Recycle(p)
}

func BenchmarkLocalEpoch(b *testing.B) {
	s, requests := NewScheduler(0, routing.Even(1)), transfers()
	for index := uint64(1); b.Loop(); index++ {
		applyForBenchmark(b, s, index, Entry{Requests: requests})
	}
}

func BenchmarkCrossShardEpoch(b *testing.B) {
	routes, requests := routing.Even(2), transfers()
	machines := []Machine{NewScheduler(0, routes), NewScheduler(1, routes), NewSequencer(routes)}
	addresses := []uint16{0, 1, SequencerID}
	for index := uint64(1); b.Loop(); index++ {
		for i, m := range machines {
			var e Entry
			if addresses[i] == SequencerID {
				e.Requests = requests
			}
			for j, sender := range machines {
				e.Acks = append(e.Acks, Ack{From: addresses[j], Number: sender.Outbox().Received(addresses[i])})
				for to, messages := range sender.Outbox().Unacknowledged {
					if to == addresses[i] {
						e.Messages = append(e.Messages, messages...)
					}
				}
			}
			applyForBenchmark(b, m, index, e)
		}
	}
}
