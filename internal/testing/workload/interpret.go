package workload

import (
	"errors"
	"time"

	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/txn"
)

var errUnmet = errors.New("a requirement is not met")

// store is a transaction whose logic is the caller's. "" is a missing value.
type store interface {
	get(key string) (string, error)
	set(key, value string, ttl time.Duration) error
	scan(r txn.Range) ([]txn.Read, error)
}

// interpreter runs steps on a store.
type interpreter struct {
	store
	// lenient goes on past a Require that does not hold.
	lenient bool
	reads   []txn.Read
	wrote   bool
}

func (in *interpreter) run(steps []step) error {
	scans := 0
	for _, s := range steps {
		if s.Range == nil {
			if err := in.apply(s.Ops); err != nil {
				return err
			}
			continue
		}
		scans++
		rows, err := in.scan(*s.Range)
		if err != nil {
			return err
		}
		for _, row := range rows {
			row.Scan = scans
			in.reads = append(in.reads, row)
		}
	}
	return nil
}

func (in *interpreter) apply(ops []history.Op) (err error) {
	for _, op := range ops {
		var old string
		if op.Kind != history.Put && op.Kind != history.Delete {
			if old, err = in.get(op.Key); err != nil {
				return err
			}
		}
		switch op.Kind {
		case history.Read:
			in.reads = append(in.reads, txn.Read{Key: op.Key, Value: []byte(old)})
		case history.Append, history.Put, history.Delete:
			in.wrote, err = true, in.set(op.Key, old+op.Value, op.TTL)
		case history.Require:
			if old != op.Value && !in.lenient {
				err = errUnmet
			}
		case history.Branch:
			err = in.apply(op.Taken(old))
		}
		if err != nil {
			return err
		}
	}
	return nil
}
