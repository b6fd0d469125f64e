package rows

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ordaindb/ordain/txn"
)

// binarySuffix marks a member that holds bytes which are not UTF-8.
const binarySuffix = "_base64"

var errNoExport = errors.New(`without --key, each line must be as 'ordain export' or 'ordain scan --json' prints it, with "key", "value" and perhaps "expires"`)

// AppendExport appends the line of an export that stands for item.
func AppendExport(b []byte, item txn.Item) []byte {
	b = appendBytes(append(b, '{'), "key", item.Key)
	b = appendBytes(b, "value", string(item.Value))
	if item.Expires != 0 {
		b = appendMember(b, "expires", min(item.Expires, math.MaxInt64).Time().UTC().Format(time.RFC3339Nano))
	}
	return append(b, '}', '\n')
}

func appendBytes(b []byte, name, value string) []byte {
	if utf8.ValidString(value) {
		return appendMember(b, name, value)
	}
	return appendMember(b, name+binarySuffix, base64.StdEncoding.EncodeToString([]byte(value)))
}

// exported reads what AppendExport wrote. Any other member is refused, since it
// would be dropped.
func (o *object) exported() (r row, err error) {
	var keys, values int
	for i, member := range o.names {
		content, err := o.text(i)
		if err != nil {
			return r, err
		}
		name, isBinary := strings.CutSuffix(strings.ToLower(strings.TrimSpace(member)), binarySuffix)
		if isBinary {
			decoded, err := base64.StdEncoding.DecodeString(content)
			if err != nil {
				return r, fmt.Errorf("%q: %w", member, err)
			}
			content = string(decoded)
		}
		switch name {
		case "key":
			r.key, keys = content, keys+1
		case "value":
			r.value, values = content, values+1
		case "expires":
			at, err := time.Parse(time.RFC3339Nano, content)
			if err != nil || !at.After(time.Unix(0, 0)) || at.After(time.Unix(0, math.MaxInt64)) {
				return r, fmt.Errorf(`"expires" is %.40q: expected a time such as 2026-01-02T15:04:05Z`, content)
			}
			r.expires = txn.Timestamp(at.UnixNano())
		default:
			return r, fmt.Errorf("%w; this one has %s", errNoExport, list(o.names))
		}
	}
	if keys != 1 || values != 1 {
		return r, fmt.Errorf("%w; this one has %s", errNoExport, list(o.names))
	}
	return r, nil
}
