package tuple_test

import (
	"cmp"
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/tuple"
)

func Example() {
	orders := tuple.String("order") + tuple.String("alice") // A prefix for a scan.
	key := orders + tuple.Int(10)
	fmt.Printf("%q %v\n", key, orders+tuple.Int(9) < key)
	fmt.Println(tuple.CutInt(strings.TrimPrefix(key, orders)))
	fmt.Println(tuple.Int(-120))
	// Output:
	// "/order\x00/alice\x00b10" true
	// 10  <nil>
	// X879
}

func FuzzOrderAndRoundTrip(f *testing.F) {
	texts := []string{"", "\x00", "\x00\x00", "\x01", "\x01\x01", "\x02", "a", "a\x00", "ab", "/", "\xff"}
	numbers := []int64{math.MinInt64, -100, -99, -10, -9, -1, 0, 1, 9, 10, math.MaxInt64}
	for i := range texts {
		for j := range texts {
			f.Add(texts[i], numbers[j], texts[j], numbers[i])
		}
	}
	f.Fuzz(func(t *testing.T, a string, m int64, b string, n int64) {
		x, y := tuple.String(a)+tuple.Int(m), tuple.String(b)+tuple.Int(n)
		if cmp.Compare(x, y) != cmp.Or(cmp.Compare(a, b), cmp.Compare(m, n)) || cmp.Compare(tuple.Int(m)+x, tuple.Int(n)+x) != cmp.Compare(m, n) {
			t.Errorf("%q and %q are out of order", x, y)
		}
		if strings.HasPrefix(y, tuple.String(a)) != (a == b) {
			t.Errorf("%q is a prefix of %q", a, y)
		}
		s, rest, err := tuple.CutString(x + b)
		if s != a || err != nil {
			t.Fatalf("%q gave %q, %v", x, s, err)
		}
		if got, rest, err := tuple.CutInt(rest); got != m || rest != b || err != nil {
			t.Errorf("%q gave %d, %q, %v", x, got, rest, err)
		}
	})
}

func TestMalformedKeys(t *testing.T) {
	for _, key := range []string{"", "/a", "x\x00", "/\x01\x00", "/\x01\x03\x00", "b1", "b01", "b-1", "Z9", "s9999999999999999999", "\xff", "_1"} {
		_, _, asString := tuple.CutString(key)
		if _, _, asInt := tuple.CutInt(key); asString == nil || asInt == nil {
			t.Errorf("%q gave %v and %v", key, asString, asInt)
		}
	}
}
