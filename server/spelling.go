package server

import (
	"reflect"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/program"
)

// spelling is how a message spells a row of the table of operations. It reads the
// generated structs with package reflect, because protoreflect is five times as slow.
type spelling struct {
	op *program.Op
	// fields has the index of each operand in its struct. It is nil if the
	// oneof's own value is the only operand.
	fields []int
}

// spellings has them by the Go type of the oneof's field, and builtins those that
// are values of Expression.Builtin.
var spellings, builtins = findSpellings()

func findSpellings() (map[reflect.Type]*spelling, map[pb.Expression_Builtin]*spelling) {
	byType, byBuiltin := map[reflect.Type]*spelling{}, map[pb.Expression_Builtin]*spelling{}
	messages := map[program.Kind]proto.Message{
		program.Operation: new(pb.Operation), program.Value: new(pb.Expression), program.Condition: new(pb.Condition),
	}
	for kind, message := range messages {
		m := message.ProtoReflect()
		for op := range program.Ops(kind) {
			if number, isBuiltin := pb.Expression_Builtin_value[op.Field]; isBuiltin {
				byBuiltin[pb.Expression_Builtin(number)] = &spelling{op: op}
			}
			field := m.Descriptor().Oneofs().ByName("kind").Fields().ByName(protoreflect.Name(op.Field))
			if field == nil {
				continue
			}
			// Setting the field reveals its Go type.
			m.Set(field, m.NewField(field))
			wrapper := reflect.ValueOf(message).Elem().FieldByName("Kind").Elem().Type()
			byType[wrapper] = &spelling{op: op, fields: operandFields(op, wrapper.Elem().Field(0).Type)}
		}
	}
	return byType, byBuiltin
}

// operandFields finds the operands of op in a generated message, by the fields' tags.
func operandFields(op *program.Op, message reflect.Type) (indexes []int) {
	for _, operand := range op.Operands {
		if operand.Field == "" {
			return nil
		}
		for field := range message.Elem().Fields() {
			if strings.Contains(field.Tag.Get("protobuf"), ",name="+operand.Field+",") {
				indexes = append(indexes, field.Index[0])
			}
		}
	}
	return indexes
}

// spellingOf returns the spelling of a oneof's content, or nil, and its value.
func spellingOf(oneof any) (*spelling, reflect.Value) {
	if builtin, isBuiltin := oneof.(*pb.Expression_Builtin_); isBuiltin {
		return builtins[builtin.Builtin], reflect.Value{}
	}
	s := spellings[reflect.TypeOf(oneof)]
	if s == nil {
		return nil, reflect.Value{}
	}
	return s, reflect.ValueOf(oneof).Elem().Field(0)
}

// operand returns operand i, given the value of the oneof.
func (s *spelling) operand(value reflect.Value, i int) reflect.Value {
	if s.fields == nil {
		return value
	}
	return value.Elem().Field(s.fields[i])
}
