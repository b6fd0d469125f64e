package rpc

import (
	"fmt"
	"reflect"
	"sync"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/ordaindb/ordain/txn"
)

const (
	// maxNesting bounds the decoder's stack. A level of an expression is two
	// messages, so one that is somewhat too deep still gets its usual error.
	maxNesting = 8 * txn.MaxDepth
	// fieldOverhead is what holds a field's value: an element of a growing
	// slice, or the wrapper of a oneof.
	fieldOverhead = 32
	// textFactor is what parsing adds for each byte of text, such as a script.
	textFactor = 3
)

var errTooDeep = &txn.Error{Reason: txn.ErrExpressionTooDeep, Message: fmt.Sprintf("an expression nests more than %d deep", txn.MaxDepth)}

// Footprint estimates the memory that data will take once it is decoded into m,
// and decodes nothing. Two bytes of data can become a hundred. Malformed data is
// counted up to the fault, where the decoder will stop too.
func Footprint(data []byte, m proto.Message) (int64, error) {
	overhead, err := layoutOf(m.ProtoReflect()).overhead(data, 0)
	return int64(len(data)) + overhead, err
}

// layout is what the fields of one type of message cost.
type layout struct {
	size int64
	// messages and texts have the fields of those kinds, by number.
	messages []*layout
	texts    []bool
}

// layouts has a *layout for each protoreflect.MessageType.
var layouts sync.Map

func layoutOf(m protoreflect.Message) *layout {
	l, found := layouts.Load(m.Type())
	if !found {
		l, _ = layouts.LoadOrStore(m.Type(), newLayout(m.New(), map[protoreflect.MessageType]*layout{}))
	}
	return l.(*layout)
}

func newLayout(m protoreflect.Message, seen map[protoreflect.MessageType]*layout) *layout {
	if l := seen[m.Type()]; l != nil {
		return l
	}
	fields := m.Descriptor().Fields()
	numbers := 0
	for i := range fields.Len() {
		numbers = max(numbers, int(fields.Get(i).Number())+1)
	}
	l := &layout{
		size:     int64(reflect.TypeOf(m.Interface()).Elem().Size()),
		messages: make([]*layout, numbers),
		texts:    make([]bool, numbers),
	}
	seen[m.Type()] = l
	for i := range fields.Len() {
		switch field := fields.Get(i); {
		case field.Message() == nil:
			l.texts[field.Number()] = field.Kind() == protoreflect.StringKind
		case field.IsList():
			l.messages[field.Number()] = newLayout(m.NewField(field).List().NewElement().Message(), seen)
		default:
			l.messages[field.Number()] = newLayout(m.NewField(field).Message(), seen)
		}
	}
	return l
}

// overhead is what decoding adds to the bytes of data.
func (l *layout) overhead(data []byte, depth int) (int64, error) {
	if depth > maxNesting {
		return 0, errTooDeep
	}
	total := l.size
	for len(data) > 0 {
		number, kind, tagSize := protowire.ConsumeTag(data)
		if tagSize < 0 {
			break
		}
		data = data[tagSize:]
		if kind == protowire.StartGroupType {
			return 0, &txn.Error{Reason: txn.ErrInvalidArgument, Message: "the request has a Protobuf group, and the API has none"}
		}
		size := protowire.ConsumeFieldValue(number, kind, data)
		if size < 0 {
			break
		}
		if kind == protowire.BytesType && int(number) < len(l.messages) {
			value, _ := protowire.ConsumeBytes(data)
			more, err := l.fieldOverhead(number, value, depth)
			if err != nil {
				return 0, err
			}
			total += more
		}
		data = data[size:]
	}
	return total, nil
}

func (l *layout) fieldOverhead(number protowire.Number, value []byte, depth int) (int64, error) {
	if l.texts[number] {
		return fieldOverhead + textFactor*int64(len(value)), nil
	}
	if nested := l.messages[number]; nested != nil {
		overhead, err := nested.overhead(value, depth+1)
		return fieldOverhead + overhead, err
	}
	return fieldOverhead, nil
}
