package script

import (
	"bytes"
	"encoding/binary"
	"io"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/ordaindb/ordain/txn"
)

// Read returns the text of a script file, which may be UTF-8 or UTF-16, with
// or without a byte-order mark. It guesses no code page: that would store
// wrong bytes silently. Parse reports such a file as invalid UTF-8.
func Read(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return "", &txn.Error{Reason: txn.ErrInvalidArgument, Message: "cannot read the script: " + err.Error(), Cause: err}
	}
	if len(data) > MaxSize {
		return "", tooLong()
	}
	starts := func(prefix string) bool { return bytes.HasPrefix(data, []byte(prefix)) }
	// A script starts with an ASCII character and holds no zero byte, so a zero
	// at its start gives away UTF-16 that has no mark.
	switch {
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00"):
		return "", errorAt("", txn.ErrInvalidArgument, "the script is UTF-32 or binary: save it as UTF-8")
	case starts("\xff\xfe"):
		return decodeUTF16(data[2:], binary.LittleEndian)
	case starts("\xfe\xff"):
		return decodeUTF16(data[2:], binary.BigEndian)
	case len(data) >= 2 && data[1] == 0:
		return decodeUTF16(data, binary.LittleEndian)
	case starts("\x00"):
		return decodeUTF16(data, binary.BigEndian)
	}
	return string(bytes.TrimPrefix(data, []byte("\ufeff"))), nil
}

// decodeUTF16 refuses damage, which library decoders replace with U+FFFD.
func decodeUTF16(data []byte, order binary.ByteOrder) (string, error) {
	text := make([]byte, 0, len(data)/2)
	for len(data) >= 2 {
		r, size := rune(order.Uint16(data)), 2
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r, size = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))), 4; r == utf8.RuneError {
				break
			}
		}
		text, data = utf8.AppendRune(text, r), data[size:]
	}
	if len(data) > 0 {
		return "", errorAt(string(text), txn.ErrInvalidArgument, "the script is not valid UTF-16: save it as UTF-8")
	}
	return string(text), nil
}
