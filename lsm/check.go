package lsm

import (
	"errors"

	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/rowblk"

	"github.com/ordaindb/ordain/internal/platform/fault"
)

// CorruptionError names the file and offset of damage to a store.
type CorruptionError = fault.Corruption

// NewerFormatError names a file that a later release wrote.
type NewerFormatError = fault.NewerFormat

// Report is what Check found.
type Report struct {
	// State and Horizon are those of the last durable checkpoint.
	State   []byte
	Horizon uint64
	// Tables and Bytes are what the manifest lists. Blocks and Versions count
	// what was found intact.
	Tables                  int
	Bytes, Blocks, Versions int64
	// Damage is empty if the store is sound.
	Damage []Damage
}

// Damage is one damaged place, and the keys that it affects:
// Lower <= key < Upper. Both are nil if the manifest is damaged.
type Damage struct {
	*fault.Corruption
	Lower, Upper []byte
}

// Check reads the whole store in dir and verifies every checksum and the order
// of the keys. It changes nothing and takes no lock, so a store that is being
// written may seem to lack tables. Damage goes in the report; the error is for
// what stopped the check, such as a failed read or a newer format.
func Check(dir string, o Options) (Report, error) {
	o.ReadOnly = true
	s, err := Open(dir, o)
	if damage := asCorruption(err); damage != nil {
		return Report{Damage: []Damage{{Corruption: damage}}}, nil
	}
	if err != nil {
		return Report{}, err
	}
	c := checker{Report: Report{State: s.State(), Horizon: s.Horizon()}, buf: make([]byte, maxReadAhead)}
	for t := range allTables(s.view.Load().tree.runs) {
		c.Tables++
		c.Bytes += t.size
		if err = c.checkTable(t); err != nil {
			break
		}
	}
	return c.Report, errors.Join(err, s.Close())
}

type checker struct {
	Report
	buf []byte
	// previous is the last entry key seen in the table.
	previous []byte
}

// note records err if it is damage to p, and otherwise returns it.
func (c *checker) note(p part, err error) error {
	damage := asCorruption(err)
	if damage == nil {
		return err
	}
	lower, upper := p.keyRange()
	c.Damage = append(c.Damage, Damage{damage, lower, upper})
	return nil
}

func (c *checker) checkTable(t *table) error {
	found := len(c.Damage)
	whole := part{table: t, block: indexPart}
	index, err := whole.read()
	if err != nil {
		return c.note(whole, err)
	}
	filter, err := part{table: t, block: filterPart}.read()
	if err := c.note(whole, err); err != nil {
		return err
	}
	blocks := cursor{bulk: true}
	c.previous = c.previous[:0]
	for i := range index.index.blocks {
		p := part{table: t, index: index, block: i}
		data, err := blocks.readBlock(p)
		if err == nil {
			err = c.checkBlock(p, data, filter)
		}
		if err := c.note(p, err); err != nil {
			return err
		}
	}
	if len(c.Damage) > found {
		return nil
	}
	return c.note(whole, c.checkFile(t))
}

func (c *checker) checkBlock(p part, data []byte, filter *cached) error {
	var rows rowblk.Iter
	openRows(&rows, data)
	x, versions := p.index.index, int64(0)
	for kv := rows.First(); kv != nil; kv = rows.Next() {
		key := kv.K.UserKey
		if (len(c.previous) > 0 && compareEntryKeys(key, c.previous) <= 0) ||
			(p.block > 0 && compareEntryKeys(key, x.separator(p.block-1)) <= 0) ||
			compareEntryKeys(key, p.table.first) < 0 || compareEntryKeys(key, x.separator(p.block)) > 0 {
			return p.damaged("keys are out of order")
		}
		c.previous = append(c.previous[:0], key...)
		if filter != nil && !filterPolicy.MayContain(sstable.TableFilter, filter.data, userKey(key)) {
			return p.damaged("a key is missing from the filter")
		}
		var v Value
		pack := readPack(kv.InPlaceValue(), entryTimestamp(key))
		for pack.next(&v) {
			versions++
		}
		if pack.bad {
			return p.damaged("malformed entry")
		}
	}
	c.Blocks++
	c.Versions += versions
	return nil
}

// checkFile covers the bytes that no read uses: the sstable's properties and
// footer, and anything after the trailer.
func (c *checker) checkFile(t *table) error {
	for v := newTableVerifier(&t.tableInfo); !v.done(); {
		if _, err := v.read(t, c.buf); err != nil {
			if damage := asCorruption(err); damage != nil && v.done() {
				damage.Offset = t.indexEnd
			}
			return err
		}
	}
	switch err := t.readAt(c.buf[:1], t.size); {
	case err == nil:
		return t.damaged(t.size, "data follows the end of the table")
	case asCorruption(err) == nil:
		return err
	}
	return nil
}
