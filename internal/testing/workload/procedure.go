package workload

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/txn"
)

const procedureName = "steps"

// Procedures returns what a database must have registered for a Workload with
// Options.Procedures. They run the steps in their arguments.
func Procedures() []txn.Procedure {
	return []txn.Procedure{
		{Name: procedureName, Version: 1, Keys: keysOf, Run: runSteps},
		{Name: procedureName, Version: 2, Keys: keysOf, Run: runSteps, Costly: true},
	}
}

func hasBranch(s step) bool {
	return slices.ContainsFunc(s.Ops, func(op history.Op) bool { return op.Kind == history.Branch })
}

// keysOf reads only if there is a branch, which makes the call a dependent one.
func keysOf(r txn.Reader, args []byte) (txn.Keys, error) {
	var steps []step
	if err := json.Unmarshal(args, &steps); err != nil {
		return txn.Keys{}, err
	}
	s := &scout{own: map[string]string{}}
	if slices.ContainsFunc(steps, hasBranch) {
		s.reader = r
	}
	err := (&interpreter{store: s, lenient: true}).run(steps)
	return s.keys, err
}

func runSteps(c txn.Call, args []byte) ([]byte, error) {
	var steps []step
	if err := json.Unmarshal(args, &steps); err != nil {
		return nil, err
	}
	in := interpreter{store: call{c}}
	if err := in.run(steps); err != nil {
		return nil, err
	}
	return json.Marshal(in.reads)
}

// scout is the store that notes which keys are used.
type scout struct {
	reader txn.Reader
	own    map[string]string
	keys   txn.Keys
}

func (s *scout) get(key string) (string, error) {
	s.keys.Reads = append(s.keys.Reads, key)
	if value, written := s.own[key]; written || s.reader == nil {
		return value, nil
	}
	value, _ := s.reader.Get(key)
	return string(value), nil
}

func (s *scout) set(key, value string, _ time.Duration) error {
	s.own[key], s.keys.Writes = value, append(s.keys.Writes, key)
	return nil
}

func (s *scout) scan(r txn.Range) ([]txn.Read, error) {
	s.keys.Ranges = append(s.keys.Ranges, r)
	return nil, nil
}

// call is the store of a running procedure.
type call struct{ txn.Call }

func (c call) get(key string) (string, error) {
	value, _ := c.Get(key)
	return string(value), nil
}

func (c call) set(key, value string, ttl time.Duration) error {
	switch {
	case value == "":
		c.Delete(key)
	case ttl == 0:
		c.Put(key, []byte(value))
	default:
		c.PutTTL(key, []byte(value), ttl)
	}
	return nil
}

func (c call) scan(r txn.Range) (rows []txn.Read, _ error) {
	for key, value := range c.Scan(r) {
		rows = append(rows, txn.Read{Key: key, Value: value})
	}
	return rows, nil
}
