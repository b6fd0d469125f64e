package history

import (
	"errors"

	"github.com/ordaindb/ordain/txn"
)

// Declared returns t's operations as a declared transaction.
func (t *Txn) Declared() *txn.Txn {
	d := txn.New()
	for _, op := range t.Ops {
		switch op.Kind {
		case Read:
			d.Get(op.Key)
		case Append:
			d.Put(op.Key, txn.Value(op.Key).Times(txn.Int(10)).Plus(txn.Int(int64(op.Value[0]-'0'))))
		case Put:
			d.Put(op.Key, txn.String(op.Value))
		case Delete:
			d.Delete(op.Key)
		case Require:
			if op.Value == "" {
				d.Require(txn.Not(txn.Exists(op.Key)))
			} else {
				d.Require(txn.Value(op.Key).Eq(txn.String(op.Value)))
			}
		}
	}
	return d
}

// Saw sets the Value of each Read that reads has, which are in the same order.
// It fails if one of reads is left over.
func (t *Txn) Saw(reads []txn.Read) error {
	for i := range t.Ops {
		if op := &t.Ops[i]; op.Kind == Read {
			if op.Value = ""; len(reads) > 0 && reads[0].Key == op.Key {
				op.Value, reads = string(reads[0].Value), reads[1:]
			}
		}
	}
	if len(reads) > 0 {
		return violation("the key "+reads[0].Key+" was read out of order, twice or unasked", t)
	}
	return nil
}

// OutcomeOf returns what err says about one attempt.
func OutcomeOf(err error) Outcome {
	switch class := txn.ClassOf(err); {
	case err == nil:
		return Committed
	case errors.Is(err, txn.ErrRequireFailed):
		return Aborted
	case class == txn.Aborted, class == txn.Invalid, class == txn.NotApplied:
		return Refused
	}
	return Unknown
}
