package rpc

import "google.golang.org/protobuf/encoding/protowire"

// fields reads a message whose fields come in order, each at most once.
type fields []byte

// at reports whether that field comes next.
func (f *fields) at(number protowire.Number, kind protowire.Type) bool {
	return len(*f) > 1 && uint64((*f)[0]) == protowire.EncodeTag(number, kind)
}

// pass moves past a tag and a value of that size, unless that is an error.
func (f *fields) pass(size int) {
	if size > 0 {
		*f = (*f)[1+size:]
	}
}

func (f *fields) varint(number protowire.Number) (n uint64) {
	if f.at(number, protowire.VarintType) {
		var size int
		n, size = protowire.ConsumeVarint((*f)[1:])
		f.pass(size)
	}
	return n
}

func (f *fields) fixed(number protowire.Number) (n uint64) {
	if f.at(number, protowire.Fixed64Type) {
		var size int
		n, size = protowire.ConsumeFixed64((*f)[1:])
		f.pass(size)
	}
	return n
}

// bytes returns nil if the field is absent.
func (f *fields) bytes(number protowire.Number) (b []byte) {
	if f.at(number, protowire.BytesType) {
		var size int
		b, size = protowire.ConsumeBytes((*f)[1:])
		f.pass(size)
	}
	return b[:len(b):len(b)]
}

// countElements counts field 1, and reports whether the message has no other.
func countElements(f fields) (count int, alone bool) {
	for f.bytes(1) != nil {
		count++
	}
	return count, len(f) == 0
}
