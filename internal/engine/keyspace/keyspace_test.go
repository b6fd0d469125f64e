package keyspace

import "testing"

func TestSplitUndoesAppend(t *testing.T) {
	for isDedup, stored := range map[bool][]byte{
		false: AppendKey(nil, []byte("shop"), "\xffk"),
		true:  AppendDedupKey(nil, []byte("shop"), []byte("\xffk")),
	} {
		if tenant, key, dedup, ok := Split(stored); !ok || string(tenant) != "shop" || string(key) != "\xffk" || dedup != isDedup {
			t.Errorf("%q splits into %q, %q, %v, %v", stored, tenant, key, dedup, ok)
		}
	}
	for _, stored := range []string{"", "\xff", "\x05shop"} {
		if _, _, _, ok := Split([]byte(stored)); ok {
			t.Errorf("%q splits", stored)
		}
	}
}

func TestBoundsAreTheNarrowerOfPrefixAndInterval(t *testing.T) {
	for _, c := range [][5]string{
		{"", "", "", "", ""},
		{"b", "a", "d", "b", "c"},
		{"b", "b1", "b5", "b1", "b5"},
		{"b\xff", "", "", "b\xff", "c"},
		{"\xff", "", "", "\xff", ""},
	} {
		if lower, upper := Bounds(c[0], c[1], c[2]); lower != c[3] || upper != c[4] {
			t.Errorf("%q gives %q and %q", c, lower, upper)
		}
	}
}

func TestAnOpenRangeEndsWithItsTenant(t *testing.T) {
	if lower, upper := StoredBounds([]byte("a"), "k", ""); string(lower) != "\x01ak" || string(upper) != "\x01b" {
		t.Errorf("got %q and %q", lower, upper)
	}
}
