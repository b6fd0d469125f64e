package workload

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/testing/history"
)

// shelf is a range of keys, all of which are known beforehand. So a read of the
// range also says which of them were missing.
type shelf struct {
	prefix string
	// keys is sorted.
	keys []string
	// used counts the elements that each key has been given.
	used []int
}

// pointer is a key outside the shelf that holds the last letter of one in it.
func (s *shelf) pointer() string { return "pointer to " + s.prefix }

// book is a history, the keys that it is about, and the checker that suits it.
type book struct {
	name  string
	width int
	check func([]*history.Txn) error
	// The last two shelves are in use.
	shelves  []*shelf
	txns     []*history.Txn
	unknowns int
	// guesses has what each key probably holds.
	guesses map[string]string
}

func (w *Workload) newBook(kind string, width int, check func([]*history.Txn) error) *book {
	b := &book{name: fmt.Sprint(kind, len(w.books)), width: width, check: check, guesses: map[string]string{}}
	b.addShelf()
	b.addShelf()
	w.books = append(w.books, b)
	return b
}

// addShelf keeps every third shelf within one vShard.
func (b *book) addShelf() *shelf {
	format := "%s/%d/"
	if len(b.shelves)%3 == 1 {
		format = "%s/{%d}/"
	}
	s := &shelf{prefix: fmt.Sprintf(format, b.name, len(b.shelves)), used: make([]int, b.width)}
	for i := range b.width {
		s.keys = append(s.keys, s.prefix+string(rune('a'+i)))
	}
	b.shelves = append(b.shelves, s)
	return s
}

func (w *Workload) shelf(b *book) *shelf { return b.shelves[len(b.shelves)-1-w.random.IntN(2)] }

func (w *Workload) key(b *book) string { return w.shelf(b).keys[w.random.IntN(b.width)] }
