package gateway

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestCallTableFindsCallsOfAnyAge(t *testing.T) {
	var table callTable
	var open []*call
	random := rand.New(rand.NewPCG(1, 1))
	for number := uint64(1); number < 8000; number++ {
		c := new(call)
		c.request.Origin.Call = number
		table.add(c)
		if open = append(open, c); random.IntN(4) == 0 {
			continue
		}
		at := random.IntN(len(open))
		if c = open[at]; table.find(c.number()) != c {
			t.Fatalf("call %d is lost", c.number())
		}
		table.remove(c)
		if open = slices.Delete(open, at, at+1); table.find(c.number()) != nil {
			t.Fatalf("call %d is still there", c.number())
		}
	}
	listed := slices.SortedFunc(table.all, func(a, b *call) int { return int(a.number()) - int(b.number()) })
	if !slices.Equal(listed, open) || table.count != len(open) || len(table.older) == 0 {
		t.Errorf("it lists %d and counts %d, of which %d are old; want %d", len(listed), table.count, len(table.older), len(open))
	}
}
