package txn

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/ordaindb/ordain/internal/platform/escape"
)

type changeKind uint8

const (
	// added is first, so that the zero change adds nothing.
	added changeKind = iota
	stored
	deleted
)

// change is what a Tx will do to one key.
type change struct {
	kind  changeKind
	value string
	ttl   time.Duration
	delta int64
}

// Put stores value at key, with no expiry.
func (tx *Tx) Put(key string, value []byte) error {
	return tx.write(key, change{kind: stored, value: string(value)})
}

// PutTTL stores value at key until ttl after the commit timestamp.
func (tx *Tx) PutTTL(key string, value []byte, ttl time.Duration) error {
	if ttl <= 0 {
		return tx.Delete(key)
	}
	return tx.write(key, change{kind: stored, value: string(value), ttl: ttl})
}

// Delete removes key. A missing key is no error.
func (tx *Tx) Delete(key string) error { return tx.write(key, change{kind: deleted}) }

// Add adds delta to the integer at key, where a missing key counts as 0. It
// reads nothing, so transactions that only add to a key never conflict on it.
func (tx *Tx) Add(key string, delta int64) error {
	c := tx.writes[key]
	var err error
	switch c.kind {
	case added:
		c.delta, err = plus(key, c.delta, delta)
	case deleted:
		c = change{kind: stored, value: strconv.FormatInt(delta, 10)}
	case stored:
		c.value, err = plusText(key, c.value, delta)
	}
	if err != nil {
		return err
	}
	return tx.write(key, c)
}

func (tx *Tx) write(key string, c change) error {
	if err := tx.usable(key); err != nil {
		return err
	}
	switch {
	case tx.options.ReadOnly:
		return &Error{Reason: ErrNotPermitted, Key: key, Message: "the transaction is read-only"}
	case key == "":
		return invalid("the key is empty")
	case len(key) > MaxKeySize:
		return &Error{Reason: ErrKeyTooLarge, Message: fmt.Sprintf("the key has %d bytes, and the limit is %d", len(key), MaxKeySize)}
	case len(c.value) > MaxValueSize:
		return &Error{Reason: ErrValueTooLarge, Key: key, Message: fmt.Sprintf("the value has %d bytes, and the limit is %d", len(c.value), MaxValueSize)}
	}
	tx.writes[key] = c
	return nil
}

func (c change) appendTo(t *Txn, key string) {
	switch c.kind {
	case added:
		t.Add(key, Int(c.delta))
	case stored:
		t.put(key, String(c.value), uint64(c.ttl))
	case deleted:
		t.Delete(key)
	}
}

// over returns what c, which deletes nothing, makes of a key's stored value.
func (c change) over(key string, old []byte, found bool) ([]byte, error) {
	if c.kind == stored {
		return []byte(c.value), nil
	}
	if !found {
		return strconv.AppendInt(nil, c.delta, 10), nil
	}
	sum, err := plusText(key, string(old), c.delta)
	return []byte(sum), err
}

func plus(key string, a, b int64) (int64, error) {
	if sum := a + b; (sum > a) == (b > 0) {
		return sum, nil
	}
	return 0, overflows(key)
}

func plusText(key, text string, delta int64) (string, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if errors.Is(err, strconv.ErrRange) {
		return "", overflows(key)
	} else if err != nil {
		return "", &Error{Reason: ErrNotAnInteger, Key: key, Message: "the value at the key " + escape.String(key) + " is not an integer"}
	}
	n, err = plus(key, n, delta)
	return strconv.FormatInt(n, 10), err
}

func overflows(key string) error {
	return &Error{Reason: ErrOverflow, Key: key, Message: "the integer at the key " + escape.String(key) + " does not fit 64 bits"}
}
