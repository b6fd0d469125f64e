package program

import (
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/txn"
)

// What several rows have in common.
const (
	updates = Reads | Writes | Stores
	scans   = Ranges | Reads
)

var (
	oneKey        = []Operand{{KeyOperand, ""}}
	oneRange      = []Operand{{RangeOperand, ""}}
	oneCondition  = []Operand{{ConditionOperand, ""}}
	keyAndValue   = []Operand{{KeyOperand, "key"}, {ValueOperand, "value"}}
	twoValues     = []Operand{{ValueOperand, "left"}, {ValueOperand, "right"}}
	twoConditions = []Operand{{ConditionOperand, "left"}, {ConditionOperand, "right"}}
)

// table is part of the log format: the Code, Kind, Access, Since, Traits and
// types of operand of a released row never change.
var table = []Op{
	// Operations on one key.
	{Code: opcode.Get, Kind: Operation, Since: format.V1, Access: Reads, Operands: oneKey,
		Name: "get", Field: "get", Builder: (*txn.Txn).Get, AtBuilder: txn.Target.Get},
	{Code: opcode.Put, Kind: Operation, Since: format.V1, Access: Writes | Stores,
		Operands: []Operand{{KeyOperand, "key"}, {TTLOperand, "ttl_nanos"}, {ValueOperand, "value"}},
		Name:     "put", Syntax: "put {0} {2}{1}", Field: "put", Builder: (*txn.Txn).Put, AtBuilder: txn.Target.Put},
	{Code: opcode.Delete, Kind: Operation, Since: format.V1, Access: Writes, Operands: oneKey,
		Name: "del", Field: "delete", Builder: (*txn.Txn).Delete, AtBuilder: txn.Target.Delete},
	{Code: opcode.Add, Kind: Operation, Since: format.V1, Access: updates,
		Operands: []Operand{{KeyOperand, "key"}, {ValueOperand, "delta"}},
		Name:     "add", Field: "add", Builder: (*txn.Txn).Add, AtBuilder: txn.Target.Add},
	{Code: opcode.Append, Kind: Operation, Since: format.V1, Access: updates, Operands: keyAndValue,
		Name: "append", Field: "append", Builder: (*txn.Txn).Append, AtBuilder: txn.Target.Append},
	{Code: opcode.Min, Kind: Operation, Since: format.V1, Access: updates, Operands: keyAndValue,
		Name: "min", Field: "min", Builder: (*txn.Txn).Min, AtBuilder: txn.Target.Min},
	{Code: opcode.Max, Kind: Operation, Since: format.V1, Access: updates, Operands: keyAndValue,
		Name: "max", Field: "max", Builder: (*txn.Txn).Max, AtBuilder: txn.Target.Max},
	{Code: opcode.CompareAndSet, Kind: Operation, Since: format.V1, Access: updates,
		Operands: []Operand{{KeyOperand, "key"}, {ValueOperand, "expected"}, {ValueOperand, "value"}},
		Name:     "cas", Field: "compare_and_set", Builder: (*txn.Txn).CompareAndSet, AtBuilder: txn.Target.CompareAndSet},
	{Code: opcode.At, Kind: Operation, Since: format.V1, Access: Dependent, Operands: []Operand{{KeyedOperand, ""}},
		Syntax: "{0}", Field: "dependent_key", Builder: (*txn.Txn).At},

	// Other operations.
	{Code: opcode.Require, Kind: Operation, Since: format.V1, Operands: oneCondition,
		Name: "require", Field: "require", Builder: (*txn.Txn).Require},
	{Code: opcode.If, Kind: Operation, Since: format.V1,
		Operands: []Operand{{ConditionOperand, "condition"}, {BlockOperand, "then_operations"}, {BlockOperand, "else_operations"}},
		Name:     "if", Syntax: "if {0} then {1}{2}end", Field: "branch", Builder: (*txn.Txn).If},
	{Code: opcode.Scan, Kind: Operation, Since: format.V1, Access: scans, Operands: oneRange,
		Name: "scan", Field: "scan", Builder: (*txn.Txn).Scan},
	{Code: opcode.DeleteRange, Kind: Operation, Since: format.V1, Access: scans | Writes, Traits: KeysOnly, Operands: oneRange,
		Name: "clear", Field: "delete_range", Builder: (*txn.Txn).DeleteRange},
	{Code: opcode.DeleteWhere, Kind: Operation, Since: format.V1, Access: scans | Writes | Dependent,
		Operands: []Operand{{RangeOperand, "range"}, {RowConditionOperand, "where"}},
		Name:     "clear", Syntax: "clear {0} where {1}", Field: "delete_where", Builder: (*txn.Txn).DeleteWhere},
	{Code: opcode.UpdateWhere, Kind: Operation, Since: format.V1, Access: scans | updates | Dependent,
		Operands: []Operand{{RangeOperand, "range"}, {RowConditionOperand, "where"}, {RowValueOperand, "value"}},
		Name:     "update", Syntax: "update {0} where {1} set {2}", Field: "update_where", Builder: (*txn.Txn).UpdateWhere},
	{Code: opcode.Call, Kind: Operation, Since: format.V1, Access: Calls, Traits: Outermost,
		Operands: []Operand{{ProcedureOperand, "name"}, {VersionOperand, "version"}, {BytesOperand, "arguments"}},
		Name:     "call", Field: "call", Builder: (*txn.Txn).Call},
	{Code: opcode.NoQueue, Kind: Operation, Since: format.V1, Access: NoQueue, Traits: Outermost,
		Name: "noqueue", Field: "no_queue", Builder: (*txn.Txn).NoQueue},
	{Code: opcode.Unchanged, Kind: Operation, Since: format.V1, Access: Reads,
		Operands: []Operand{{KeyOperand, "key"}, {UintOperand, "at"}, {BoolOperand, "found"}},
		Name:     "unchanged", Syntax: "unchanged {0} at {1} rows {2}", Field: "unchanged", Builder: (*txn.Txn).Unchanged},
	{Code: opcode.RangeUnchanged, Kind: Operation, Since: format.V1, Access: scans, Traits: KeysOnly | WholeRange,
		Operands: []Operand{{RangeOperand, "range"}, {UintOperand, "at"}, {UintOperand, "rows"}},
		Name:     "unchanged", Syntax: "unchanged range {0} at {1} rows {2}", Field: "range_unchanged", Builder: (*txn.Txn).RangeUnchanged},
	{Code: opcode.Deadline, Kind: Operation, Since: format.V1, Operands: []Operand{{UintOperand, ""}},
		Name: "deadline", Field: "deadline", Builder: (*txn.Txn).Deadline},

	// Declarations. Only a node writes them, so they have no public spelling.
	{Code: opcode.DeclareKey, Kind: Operation, Since: format.V1, Access: Declares, Traits: Outermost,
		Operands: []Operand{{DeclaredKeyOperand, ""}},
		Syntax:   "# {0}"},
	{Code: opcode.DeclareRange, Kind: Operation, Since: format.V1, Access: Declares | scans, Traits: Outermost, Operands: oneRange,
		Syntax: "# scans {0}"},
	{Code: opcode.Predicted, Kind: Operation, Since: format.V1, Access: Declares | Dependent, Traits: Outermost,
		Syntax: "# predicted"},

	// Values.
	{Code: opcode.Missing, Kind: Value, Since: format.V1,
		Name: "missing", Field: "missing", Builder: txn.Missing},
	{Code: opcode.Text, Kind: Value, Since: format.V1, Traits: Literal, Operands: []Operand{{TextOperand, ""}},
		Syntax: "{0}", Field: "literal", Builder: txn.String},
	{Code: opcode.Int, Kind: Value, Since: format.V1, Traits: Literal, Operands: []Operand{{IntOperand, ""}},
		Syntax: "{0}", Field: "integer", Builder: txn.Int},
	{Code: opcode.Stored, Kind: Value, Since: format.V1, Access: Reads, Traits: Varies, Operands: oneKey,
		Syntax: "${0}", Field: "stored", Builder: txn.Value},
	{Code: opcode.StoredAt, Kind: Value, Since: format.V1, Access: Reads | Dependent, Traits: Varies,
		Operands: []Operand{{DependentKeyOperand, ""}},
		Name:     "lookup", Field: "stored_at", Builder: txn.ValueAt},
	{Code: opcode.Plus, Kind: Value, Since: format.V1, Operands: twoValues,
		Name: "+", Precedence: Sum, Field: "plus", Builder: txn.Expr.Plus},
	{Code: opcode.Minus, Kind: Value, Since: format.V1, Operands: twoValues,
		Name: "-", Precedence: Sum, Field: "minus", Builder: txn.Expr.Minus},
	{Code: opcode.Times, Kind: Value, Since: format.V1, Operands: twoValues,
		Name: "*", Precedence: Product, Field: "times", Builder: txn.Expr.Times},
	{Code: opcode.Div, Kind: Value, Since: format.V1, Operands: twoValues,
		Name: "/", Precedence: Product, Field: "div", Builder: txn.Expr.Div},
	{Code: opcode.Mod, Kind: Value, Since: format.V1, Operands: twoValues,
		Name: "%", Precedence: Product, Field: "mod", Builder: txn.Expr.Mod},
	{Code: opcode.Concat, Kind: Value, Since: format.V1, Operands: twoValues,
		Name: "concat", Field: "concat", Builder: txn.Expr.Concat},
	{Code: opcode.Now, Kind: Value, Since: format.V1, Traits: Varies | Unpredictable,
		Name: "now", Field: "BUILTIN_NOW", Builder: txn.Now},
	{Code: opcode.Version, Kind: Value, Since: format.V1, Traits: Varies | Unpredictable,
		Name: "version", Field: "BUILTIN_VERSION", Builder: txn.Version},
	{Code: opcode.Current, Kind: Value, Since: format.V1, Traits: InRow,
		Name: "value", Syntax: "value", Field: "BUILTIN_ROW_VALUE", Builder: txn.Current},
	{Code: opcode.CurrentKey, Kind: Value, Since: format.V1, Traits: InRow,
		Name: "key", Syntax: "key", Field: "BUILTIN_ROW_KEY", Builder: txn.CurrentKey},

	// Conditions.
	{Code: opcode.Exists, Kind: Condition, Since: format.V1, Access: Reads, Traits: Varies, Operands: oneKey,
		Name: "exists", Field: "exists", Builder: txn.Exists},
	{Code: opcode.Eq, Kind: Condition, Since: format.V1, Operands: twoValues,
		Name: "==", Precedence: Comparison, Field: "eq", Builder: txn.Expr.Eq},
	{Code: opcode.Ne, Kind: Condition, Since: format.V1, Operands: twoValues,
		Name: "!=", Precedence: Comparison, Field: "ne", Builder: txn.Expr.Ne},
	{Code: opcode.Lt, Kind: Condition, Since: format.V1, Operands: twoValues,
		Name: "<", Precedence: Comparison, Field: "lt", Builder: txn.Expr.Lt},
	{Code: opcode.Le, Kind: Condition, Since: format.V1, Operands: twoValues,
		Name: "<=", Precedence: Comparison, Field: "le", Builder: txn.Expr.Le},
	{Code: opcode.Gt, Kind: Condition, Since: format.V1, Operands: twoValues,
		Name: ">", Precedence: Comparison, Field: "gt", Builder: txn.Expr.Gt},
	{Code: opcode.Ge, Kind: Condition, Since: format.V1, Operands: twoValues,
		Name: ">=", Precedence: Comparison, Field: "ge", Builder: txn.Expr.Ge},
	{Code: opcode.And, Kind: Condition, Since: format.V1, Operands: twoConditions,
		Name: "and", Precedence: Conjunction, Field: "both", Builder: txn.Cond.And},
	{Code: opcode.Or, Kind: Condition, Since: format.V1, Operands: twoConditions,
		Name: "or", Precedence: Disjunction, Field: "either", Builder: txn.Cond.Or},
	{Code: opcode.Not, Kind: Condition, Since: format.V1, Operands: oneCondition,
		Name: "not", Precedence: Comparison, Field: "negation", Builder: txn.Not},
}
