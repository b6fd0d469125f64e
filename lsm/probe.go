package lsm

import (
	"bytes"
	"sync"

	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/rowblk"
)

// fruitlessLookups is how many lookups must miss in a key's last possible
// table before its filter is worth its room in the cache. Those tables hold
// most of the data, and a key that exists is there anyway.
const fruitlessLookups = 4

// probe is the search for one key in the tables. It stops at each part that is
// not cached, so the same code serves a single read and a batch of them.
type probe struct {
	key []byte
	at  uint64
	// run is the next run to look in.
	run int
	// need is the part at which the search stands, and got is that part once read.
	need part
	got  *cached

	done bool
	// value's data lies in a block.
	value Value
}

// prober holds what probes can share.
type prober struct {
	rows         rowblk.Iter
	block        *cached
	target       []byte
	hits, misses int64
}

var probers = sync.Pool{New: func() any { return new(prober) }}

func (r *prober) release(s *Store) {
	s.counts.addLookups(r.hits, r.misses)
	r.hits, r.misses, r.block = 0, 0, nil
	probers.Put(r)
}

// advance continues p until it is done or p.need has to be read into p.got.
func (r *prober) advance(p *probe, tree *tree) error {
	r.target = appendEntryKey(r.target[:0], p.key, p.at)
	for p.need.table != nil || r.nextTable(p, tree) {
		e := p.got
		if p.got = nil; e == nil {
			if e = p.need.peek(); e == nil {
				return nil
			}
			r.hits++
		}
		t := p.need.table
		switch p.need.block {
		case filterPart:
			p.need = part{}
			if filterPolicy.MayContain(sstable.TableFilter, e.data, p.key) {
				p.need = part{table: t, block: indexPart}
			}
		case indexPart:
			p.need = part{table: t, index: e, block: min(e.index.search(r.target), len(e.index.blocks)-1)}
		default:
			if err := r.searchBlock(p, e); err != nil || p.done {
				return err
			}
			if t.fruitless.Load() < fruitlessLookups {
				t.fruitless.Add(1)
			}
		}
	}
	p.done = true
	return nil
}

func (r *prober) nextTable(p *probe, tree *tree) bool {
	for p.run < len(tree.runs) {
		t := tree.runs[p.run].tables.find(r.target)
		if p.run++; t == nil {
			continue
		}
		p.need = part{table: t, block: filterPart}
		if p.run == len(tree.runs) && t.fruitless.Load() < fruitlessLookups {
			p.need.block = indexPart
		}
		return true
	}
	return false
}

func (r *prober) searchBlock(p *probe, e *cached) error {
	if r.block != e {
		r.block = e
		openRows(&r.rows, e.data)
	}
	at := p.need
	p.need = part{}
	kv := r.rows.SeekGE(r.target, 0)
	if kv == nil || !bytes.Equal(userKey(kv.K.UserKey), p.key) {
		return nil
	}
	pack := readPack(kv.InPlaceValue(), entryTimestamp(kv.K.UserKey))
	if pack.seek(p.at, &p.value); pack.bad {
		return at.damaged("malformed entry")
	}
	p.done = true
	return nil
}

// findInTables returns the newest version at or below at, reading one part at
// a time. Its data lies in a block.
func (s *Store) findInTables(tree *tree, key []byte, at uint64) (Value, error) {
	r := probers.Get().(*prober)
	defer r.release(s)
	p := probe{key: key, at: at}
	for {
		if err := r.advance(&p, tree); err != nil {
			return Value{}, err
		}
		if p.done {
			return p.value, nil
		}
		r.misses++
		e, err := p.need.read()
		if err != nil {
			return Value{}, err
		}
		p.got = s.budget.cache.add(p.need, e)
	}
}
