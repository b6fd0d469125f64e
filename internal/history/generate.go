package history

import (
	"fmt"
	"math/rand/v2"
	"slices"
)

// elements are what a list is made of. A key takes each once.
const elements = "123456789"

// Shelf is a range of keys, all of which are known beforehand. So a read of the
// range also says which of them were missing.
type Shelf struct {
	Prefix string
	// Keys is sorted.
	Keys []string
	// used counts the elements that each key has been given.
	used []int
}

// Reads returns a Read of each key, with no Value yet.
func (s *Shelf) Reads() []Op { return s.each(Read) }

func (s *Shelf) each(kind Kind) []Op {
	ops := make([]Op, len(s.Keys))
	for i, key := range s.Keys {
		ops[i] = Op{Kind: kind, Key: key}
	}
	return ops
}

// Generator makes operations on a few keys at a time, so that they conflict. It
// is not safe for concurrent use.
type Generator struct {
	random *rand.Rand
	name   string
	width  int
	// The last two shelves are in use.
	shelves []*Shelf
	puts    int
}

// NewGenerator returns a Generator whose shelves have width keys, at most 26,
// and prefixes that no Generator of another name has.
func NewGenerator(random *rand.Rand, name string, width int) *Generator {
	g := &Generator{random: random, name: name, width: width}
	g.addShelf()
	g.addShelf()
	return g
}

// addShelf keeps every third shelf within one vShard.
func (g *Generator) addShelf() {
	format := "%s/%d/"
	if len(g.shelves)%3 == 1 {
		format = "%s/{%d}/"
	}
	s := &Shelf{Prefix: fmt.Sprintf(format, g.name, len(g.shelves)), used: make([]int, g.width)}
	for i := range g.width {
		s.Keys = append(s.Keys, s.Prefix+string(rune('a'+i)))
	}
	g.shelves = append(g.shelves, s)
}

// Shelves returns all that have been in use.
func (g *Generator) Shelves() []*Shelf { return slices.Clip(g.shelves) }

// Shelf returns one that is in use.
func (g *Generator) Shelf() *Shelf { return g.shelves[len(g.shelves)-1-g.random.IntN(2)] }

// Key returns one that is in use.
func (g *Generator) Key() string { return g.Shelf().Keys[g.random.IntN(g.width)] }

// Append returns an Append to a key in use.
func (g *Generator) Append() Op {
	for {
		s, i := g.Shelf(), g.random.IntN(g.width)
		if s.used[i] < len(elements) {
			s.used[i]++
			return Op{Kind: Append, Key: s.Keys[i], Value: elements[s.used[i]-1 : s.used[i]]}
		}
		g.addShelf()
	}
}

// ListOps returns the operations of a transaction for CheckLists.
func (g *Generator) ListOps() []Op {
	ops := make([]Op, 1+g.random.IntN(4))
	for i := range ops {
		if ops[i] = (Op{Kind: Read, Key: g.Key()}); g.random.IntN(2) == 0 {
			ops[i] = g.Append()
		}
	}
	return ops
}

// ModelOps returns the operations of a transaction for CheckModel. A Require
// expects what guess says that the key holds.
func (g *Generator) ModelOps(guess func(key string) string) []Op {
	ops := make([]Op, 1+g.random.IntN(4))
	for i := range ops {
		switch key, n := g.Key(), g.random.IntN(10); {
		case n < 4:
			ops[i] = Op{Kind: Read, Key: key}
		case n < 7:
			g.puts++
			ops[i] = Op{Kind: Put, Key: key, Value: fmt.Sprint("v", g.puts)}
		case n < 8:
			ops[i] = Op{Kind: Delete, Key: key}
		default:
			ops[i] = Op{Kind: Require, Key: key, Value: guess(key)}
		}
	}
	return ops
}
