package txn

import (
	"time"

	"github.com/ordaindb/ordain/internal/engine/opcode"
)

// Target is a key that is worked out when the transaction runs. Each method
// appends what the Txn's method of that name does, and returns the Txn.
type Target struct {
	txn *Txn
	key Expr
}

// At names the key that is the value of key, for one operation. If that value
// is missing, the transaction aborts with ErrNotFound.
//
// That makes the transaction a dependent one. The database predicts its keys
// by a read, locks those, and checks them as it runs. If they have changed
// meanwhile, it tries again by itself.
func (t *Txn) At(key Expr) Target { return Target{txn: t, key: key} }

func (k Target) begin(op opcode.Code) *Txn {
	return k.txn.begin(opcode.At).begin(op).operand(k.key)
}

// Get is Txn.Get.
func (k Target) Get() *Txn { return k.begin(opcode.Get) }

// Put is Txn.Put.
func (k Target) Put(value Expr) *Txn { return k.put(value, 0) }

// PutTTL is Txn.PutTTL.
func (k Target) PutTTL(value Expr, ttl time.Duration) *Txn {
	if ttl <= 0 {
		return k.Delete()
	}
	return k.put(value, uint64(ttl))
}

func (k Target) put(value Expr, ttl uint64) *Txn {
	return k.begin(opcode.Put).number(ttl).operand(value)
}

// Delete is Txn.Delete.
func (k Target) Delete() *Txn { return k.begin(opcode.Delete) }

// Add is Txn.Add.
func (k Target) Add(delta Expr) *Txn { return k.begin(opcode.Add).operand(delta) }

// Append is Txn.Append.
func (k Target) Append(suffix Expr) *Txn { return k.begin(opcode.Append).operand(suffix) }

// Min is Txn.Min.
func (k Target) Min(n Expr) *Txn { return k.begin(opcode.Min).operand(n) }

// Max is Txn.Max.
func (k Target) Max(n Expr) *Txn { return k.begin(opcode.Max).operand(n) }

// CompareAndSet is Txn.CompareAndSet.
func (k Target) CompareAndSet(expected, value Expr) *Txn {
	return k.begin(opcode.CompareAndSet).operand(expected).operand(value)
}
