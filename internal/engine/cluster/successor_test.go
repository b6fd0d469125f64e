package cluster

import (
	"testing"

	"github.com/ordaindb/ordain/internal/platform/format"
)

func TestSuccessorNeverLowersTheVersionOrTheFormat(t *testing.T) {
	at := func(id, version uint64, f format.Version) *Map {
		m := New(id, 1, 1)
		m.Version = version
		m.SetFormat(f)
		return m
	}
	for name, c := range map[string]struct{ old, heard, want *Map }{
		"the first":               {nil, at(1, 3, format.V1), at(1, 3, format.V1)},
		"the same":                {at(1, 3, format.V2), at(1, 3, format.V2), nil},
		"an earlier one":          {at(1, 3, format.V2), at(1, 2, format.V1), nil},
		"another database's":      {at(1, 3, format.V1), at(2, 4, format.V2), nil},
		"its own with its format": {at(1, 3, format.V1), at(1, 3, format.V2), at(1, 3, format.V2)},
		"a later one without it":  {at(1, 3, format.V2), at(1, 4, format.V1), at(1, 4, format.V2)},
	} {
		got := Successor(c.old, c.heard)
		if (got == nil) != (c.want == nil) || got != nil && (got.Version != c.want.Version || got.Format != c.want.Format) {
			t.Errorf("on hearing %s, a node takes %+v", name, got)
		}
	}
}
