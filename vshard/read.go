package vshard

import (
	"errors"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// Fetch says what to read of a span.
type Fetch struct {
	Span
	// Point reads the key Lower alone.
	Point   bool
	Reverse bool
	// Count and Bytes end a page. With a Count of 0 nothing is read.
	Count, Bytes int
	// Sum asks for a checksum of the page, and only its last row.
	Sum bool
}

// Row is a stored key and its live value.
type Row struct {
	Key []byte
	lsm.Value
}

// Page is the start of what a Fetch asks for.
type Page struct {
	Rows []Row
	// More is true if the span may go on after the last row.
	More bool
	// Count and Sum describe all rows of the page, if the Fetch asked for a Sum.
	Count int
	Sum   uint64
}

// shortPage is the number of rows that most scans stay within.
const shortPage = 128

var spareRows = sync.Pool{New: func() any { return new([shortPage]Row) }}

// Recycle takes back the Rows of a page. Their keys and values stay valid.
func Recycle(rows []Row) {
	if cap(rows) == shortPage {
		clear(rows)
		spareRows.Put((*[shortPage]Row)(rows[:shortPage]))
	}
}

// Read reads from the store at a timestamp that Instant or AwaitInstant gave
// for the span. It blocks on the disk.
func (r *Replica) Read(f Fetch, at uint64) (Page, error) {
	page, err := r.read(f, at)
	if err != nil {
		r.status.noteCorruption(err)
	}
	return page, err
}

func (r *Replica) read(f Fetch, at uint64) (Page, error) {
	if f.Count == 0 {
		return Page{}, nil
	}
	if !f.Point {
		return readPage(r.store, f, at)
	}
	v, err := r.store.Get(f.Lower, at)
	if err != nil || !v.Live(at) {
		return Page{}, err
	}
	return Page{Rows: []Row{{Key: f.Lower, Value: v}}}, nil
}

// readPage reads one page of a span of store. No iterator outlives it, so a
// scan that is never finished pins no memory.
func readPage(store *lsm.Store, f Fetch, at uint64) (Page, error) {
	it, err := store.NewIterator(lsm.IterOptions{Lower: f.Lower, Upper: f.Upper, At: at, Reverse: f.Reverse})
	if err != nil {
		return Page{}, err
	}
	page := Page{Rows: spareRows.Get().(*[shortPage]Row)[:0]}
	var slab []byte
	for size := 0; !page.More && it.Next(); {
		key, v := it.Key(), it.Value()
		need := len(key) + len(v.Data)
		if f.Sum {
			page.Rows, slab = page.Rows[:0], slab[:0]
		}
		if cap(slab)-len(slab) < need {
			slab = make([]byte, 0, max(need, min(need*(f.Count-page.Count), 16<<10)))
		}
		slab = append(append(slab, key...), v.Data...)
		row := slab[len(slab)-need : len(slab) : len(slab)]
		v.Data = row[len(key):]
		page.Rows = append(page.Rows, Row{Key: row[:len(key):len(key)], Value: v})
		if f.Sum {
			page.Sum = xxhash.Sum64(page.Rows[0].AppendTo(wire.Fixed(nil, page.Sum)))
		}
		page.Count++
		size += need
		page.More = page.Count == f.Count || size >= f.Bytes
	}
	return page, errors.Join(it.Err(), it.Close())
}

// AppendTo appends the encoded row.
func (r *Row) AppendTo(b []byte) []byte {
	b = wire.Bytes(b, r.Key)
	b = wire.Fixed(b, r.Timestamp)
	b = wire.Uint(b, r.Position)
	b = wire.Uint(b, r.Expires)
	return wire.Bytes(b, r.Data)
}

// ReadRow reads what AppendTo wrote.
func ReadRow(in *wire.Reader) Row {
	return Row{Key: in.Bytes(), Value: lsm.Value{Timestamp: in.Fixed(), Position: in.Uint32(), Expires: in.Uint64(), Data: in.Bytes()}}
}
