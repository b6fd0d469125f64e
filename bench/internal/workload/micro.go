package workload

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/txn"
)

const (
	// RecordsPerTxn is how many records a transaction of Micro changes.
	RecordsPerTxn = 10
	// ColdSize is the size of a cold record's value when it is loaded.
	ColdSize = 100
)

// MicroShape describes Micro's data and transactions.
type MicroShape struct {
	// VShards is the number that the database has.
	VShards int
	// Each vShard has that many records. Hot is at least 1, and Warm at least
	// RecordsPerTxn, as is Cold unless ColdShare is 0.
	Hot, Warm, Cold int
	// CrossShard is the share of transactions that span two vShards, and
	// ColdShare that of their records, other than the hot, that are cold.
	CrossShard, ColdShare float64
}

// Micro is the microbenchmark of the Calvin paper. A transaction checks one hot
// record on each of its vShards, and increments those and others, ten in all.
//
// Hot and warm records are integers. A cold one has to take up room, so it is
// ColdSize bytes of noise that count in unary: an increment appends a byte.
type Micro struct {
	space Space
	shape MicroShape
	// prefixes has one for each vShard, with a tag that leads there.
	prefixes []string
	// Records are numbered on each vShard: hot, then warm, then cold.
	records, digits int
	// counters has the keys of each vShard's hot and warm records.
	counters [][]string
	clerks   []clerk
}

type clerk struct {
	txn *txn.Txn
	key []byte
	// sum adds up the weights of the records that it has incremented.
	sum uint64
	_   padding
}

// NewMicro keeps the records in s.
func NewMicro(s Space, shape MicroShape, clients int) *Micro {
	m := &Micro{space: s, shape: shape, prefixes: make([]string, shape.VShards), counters: make([][]string, shape.VShards),
		records: shape.Hot + shape.Warm + shape.Cold, clerks: make([]clerk, clients)}
	m.digits = digitsFor(m.records)
	for tag, left := 0, shape.VShards; left > 0; tag++ {
		prefix := s.Prefix + "{" + strconv.Itoa(tag) + "}"
		if vshard := routing.Even(shape.VShards).OwnerOf([]byte(prefix)); m.prefixes[vshard] == "" {
			m.prefixes[vshard] = prefix
			left--
		}
	}
	for vshard := range m.counters {
		for record := range shape.Hot + shape.Warm {
			m.counters[vshard] = append(m.counters[vshard], string(m.appendKey(nil, vshard, record)))
		}
	}
	for i := range m.clerks {
		m.clerks[i].txn = txn.New()
	}
	return m
}

func (m *Micro) appendKey(b []byte, vshard, record int) []byte {
	return appendNumber(append(b, m.prefixes[vshard]...), record, m.digits)
}

func (m *Micro) isCold(record int) bool { return record >= m.shape.Hot+m.shape.Warm }

func (m *Micro) weight(vshard, record int) uint64 { return weight(vshard*m.records + record) }

// Setup loads every record with a count of 0.
func (m *Micro) Setup(ctx context.Context) error {
	for vshard := range m.prefixes {
		err := m.space.fill(ctx, m.records, ColdSize, func(t *txn.Txn, record int) {
			var key, noise [ColdSize + 8]byte
			value := txn.Int(0)
			if m.isCold(record) {
				value = txn.Bytes(appendNoise(noise[:0], m.weight(vshard, record), ColdSize))
			}
			t.Put(string(m.appendKey(key[:0], vshard, record)), value)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Do runs one transaction.
func (m *Micro) Do(ctx context.Context, client int) error {
	c := &m.clerks[client]
	c.txn.Reset()
	var sum uint64
	if count, home := m.shape.VShards, rand.IntN(m.shape.VShards); rand.Float64() < m.shape.CrossShard {
		other := (home + 1 + rand.IntN(count-1)) % count
		sum = m.increment(c, home, RecordsPerTxn/2) + m.increment(c, other, RecordsPerTxn/2)
	} else {
		sum = m.increment(c, home, RecordsPerTxn)
	}
	if _, err := m.space.DB.Exec(ctx, c.txn); err != nil {
		return err
	}
	c.sum += sum
	return nil
}

// increment adds count different records of a vShard to the clerk's
// transaction, and returns the sum of their weights.
func (m *Micro) increment(c *clerk, vshard, count int) (sum uint64) {
	records := append(make([]int, 0, RecordsPerTxn), rand.IntN(m.shape.Hot))
	c.txn.Require(txn.Value(m.counters[vshard][records[0]]).Ge(txn.Int(0)))
	for len(records) < count {
		record := m.shape.Hot + rand.IntN(m.shape.Warm)
		if m.shape.ColdShare > 0 && rand.Float64() < m.shape.ColdShare {
			record = m.records - 1 - rand.IntN(m.shape.Cold)
		}
		if !slices.Contains(records, record) {
			records = append(records, record)
		}
	}
	for _, record := range records {
		if sum += m.weight(vshard, record); m.isCold(record) {
			c.key = m.appendKey(c.key[:0], vshard, record)
			c.txn.Append(string(c.key), txn.String("+"))
		} else {
			c.txn.Add(m.counters[vshard][record], txn.Int(1))
		}
	}
	return sum
}

// Verify compares every record's count with the acknowledged increments.
func (m *Micro) Verify(ctx context.Context) error {
	var sum uint64
	for i := range m.clerks {
		sum += m.clerks[i].sum
	}
	for vshard, prefix := range m.prefixes {
		record := 0
		err := m.space.Each(ctx, prefix[len(m.space.Prefix):], func(item txn.Item) (err error) {
			count := int64(len(item.Value) - ColdSize)
			if !m.isCold(record) {
				count, err = integer(item)
			}
			sum -= uint64(count) * m.weight(vshard, record)
			record++
			return err
		})
		if err != nil {
			return err
		}
		if record != m.records {
			return Wrong("there are %d records under %s, not %d", record, prefix, m.records)
		}
	}
	if sum != 0 {
		return Wrong("the records under %s show an increment that was lost or repeated", m.space.Prefix)
	}
	return nil
}
