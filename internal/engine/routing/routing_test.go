package routing

import (
	"math"
	"math/bits"
	"slices"
	"testing"
)

// The first release placed a hash by the high half of hash * vShards.
func TestEvenTablesPlaceHashesAsStoredDataHasThem(t *testing.T) {
	for vShards := 1; vShards <= 1024; vShards++ {
		table := Even(vShards)
		for _, start := range table.starts {
			for _, hash := range []uint64{start - 1, start, start + 1, math.MaxUint64} {
				if want, _ := bits.Mul64(hash, uint64(vShards)); uint64(table.Owner(hash)) != want {
					t.Fatalf("of %d vShards, %d holds %x, want %d", vShards, table.Owner(hash), hash, want)
				}
			}
		}
	}
}

func TestRangeHasOneOwnerOnlyWithinATag(t *testing.T) {
	table := Even(4)
	if table.Version() != 1 || !slices.Equal(table.All(), []uint16{0, 1, 2, 3}) {
		t.Fatalf("version %d has the vShards %v", table.Version(), table.All())
	}
	tagged := []uint16{table.OwnerOf([]byte("cart"))}
	for _, c := range []struct {
		lower, upper string
		want         []uint16
	}{
		{"a{cart}", "a{cart~", tagged},
		{"{cart}1", "{cart}9", tagged},
		{"{cart}", "{cart~0", table.All()},
		{"{cart}", "", table.All()},
		{"{cart", "{caru", table.All()},
		{"a", "b", table.All()},
	} {
		if got := table.AddOwners(nil, []byte(c.lower), []byte(c.upper)); !slices.Equal(got, c.want) {
			t.Errorf("[%q, %q) is on %v, want %v", c.lower, c.upper, got, c.want)
		}
	}
}
