package rows

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

// isScanned reports whether o is a line of 'ordain scan --json'. The commit
// timestamp, a string of digits, tells it from a line of an export.
func (o *object) isScanned() bool {
	members := []string{"key", "value", "timestamp"}
	if slices.Contains(o.names, "expires") {
		members = append(members, "expires")
	}
	if len(o.names) != len(members) {
		return false
	}
	for _, member := range members {
		place := slices.Index(o.names, member)
		if place < 0 || o.values[place][0] != '"' {
			return false
		}
	}
	_, err := o.timestamp("timestamp")
	return err == nil
}

// scanned reads such a line. Unlike an export, it writes bytes with escapes.
func (o *object) scanned() (r row, err error) {
	if r.key, err = o.unescaped("key"); err != nil {
		return r, err
	}
	if r.value, err = o.unescaped("value"); err != nil {
		return r, err
	}
	if slices.Contains(o.names, "expires") {
		r.expires, err = o.timestamp("expires")
	}
	return r, err
}

func (o *object) unescaped(member string) (string, error) {
	escaped, err := o.text(slices.Index(o.names, member))
	if err != nil {
		return "", err
	}
	raw, err := escape.Parse(escaped)
	if err != nil {
		return "", fmt.Errorf("%q: %w", member, err)
	}
	return raw, nil
}

func (o *object) timestamp(member string) (txn.Timestamp, error) {
	digits, err := o.text(slices.Index(o.names, member))
	if err != nil {
		return 0, err
	}
	n, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%q is %.40q: expected a timestamp as 'ordain scan --json' prints it", member, digits)
	}
	// A later one would be a time before 1970, and so long expired.
	return txn.Timestamp(min(n, math.MaxInt64)), nil
}
