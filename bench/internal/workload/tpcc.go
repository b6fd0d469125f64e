package workload

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/ordaindb/ordain/txn"
)

const lastNames = 1000

// TPCCShape is the size of TPCC's data. The specification has 100,000 Items,
// and 3,000 Customers in each district.
type TPCCShape struct{ Warehouses, Items, Customers int }

// TPCC runs New Order and Payment of TPC-C in equal parts, with no think time.
// A warehouse's rows share a tag, and so a vShard.
type TPCC struct {
	TPCCShape
	space     Space
	schema    schema
	terminals []terminal
}

// TPCCCounts counts acknowledged transactions.
type TPCCCounts struct {
	// RolledBack counts the New Orders, apart from the others, that named an
	// unknown item on purpose. ByName counts a part of the Payments.
	NewOrders, RolledBack, Payments, ByName int64
	// paid sums the amounts of the payments.
	paid int64
}

type terminal struct {
	TPCCCounts
	txn    *txn.Txn
	args   []byte
	lines  []orderLine
	visits int
	_      padding
}

// NewTPCC keeps the tables in s, whose database must have the Procedures.
func NewTPCC(s Space, shape TPCCShape, clients int) *TPCC {
	t := &TPCC{TPCCShape: shape, space: s, schema: schema(s.Prefix), terminals: make([]terminal, clients)}
	for i := range t.terminals {
		t.terminals[i].txn = txn.New()
	}
	return t
}

// Counts adds up the counts of the clients.
func (t *TPCC) Counts() (sum TPCCCounts) {
	for i := range t.terminals {
		c := &t.terminals[i]
		sum = TPCCCounts{sum.NewOrders + c.NewOrders, sum.RolledBack + c.RolledBack, sum.Payments + c.Payments, sum.ByName + c.ByName, sum.paid + c.paid}
	}
	return sum
}

func between(least, most int64) int64 { return least + rand.Int64N(most-least+1) }

func chance(percent int) bool { return rand.IntN(100) < percent }

// skewed is the specification's NURand, from 0 to below count.
func skewed(mask, count int) int { return (rand.IntN(mask+1) | rand.IntN(count)) % count }

func (t *TPCC) lastName() int { return skewed(255, min(lastNames, t.Customers)) }

// Setup loads the warehouses, with no orders and no payments yet.
func (t *TPCC) Setup(ctx context.Context) error {
	for w := range t.Warehouses {
		if err := t.load(ctx, w); err != nil {
			return err
		}
	}
	return nil
}

func (t *TPCC) load(ctx context.Context, w int) error {
	put := func(x *txn.Txn, table byte, ids []int, columns ...int64) {
		x.Put(t.schema.key(w, table, ids...), txn.Bytes(newRow(table, rand.Uint64(), columns...)))
	}
	err := t.space.fill(ctx, t.Items, rowSizes[itemTable]+rowSizes[stockTable], func(x *txn.Txn, item int) {
		put(x, itemTable, []int{item}, between(100, 10_000))
		put(x, stockTable, []int{item}, between(10, 100), 0, 0, 0)
	})
	if err != nil {
		return err
	}
	err = t.space.fill(ctx, districts*t.Customers, rowSizes[customerTable], func(x *txn.Txn, i int) {
		// One in ten has bad credit.
		put(x, customerTable, []int{i / t.Customers, i % t.Customers}, between(0, 5000), 0, 0, 0, between(0, 9)/9)
	})
	if err != nil {
		return err
	}
	x := txn.New()
	put(x, warehouseTable, nil, between(0, 2000), 0)
	for d := range districts {
		put(x, districtTable, []int{d}, between(0, 2000), 0, 1)
		for name, namesakes := range t.nameCustomers() {
			x.Put(t.schema.key(w, nameTable, d, name), txn.Bytes(namesakes))
		}
	}
	return t.space.write(ctx, x)
}

// nameCustomers returns the customers of each last name. A random order stands
// for that of their first names.
func (t *TPCC) nameCustomers() [][]byte {
	names := make([][]byte, min(lastNames, t.Customers))
	for _, customer := range rand.Perm(t.Customers) {
		name := customer
		if name >= lastNames {
			name = t.lastName()
		}
		names[name] = binary.LittleEndian.AppendUint64(names[name], uint64(customer))
	}
	return names
}

// elsewhere returns another warehouse than w with that chance, if there is one.
func (t *TPCC) elsewhere(w, percent int) int {
	if t.Warehouses == 1 || !chance(percent) {
		return w
	}
	return (w + 1 + rand.IntN(t.Warehouses-1)) % t.Warehouses
}

// Do runs one transaction at the client's own warehouse.
func (t *TPCC) Do(ctx context.Context, client int) error {
	c := &t.terminals[client]
	c.visits++
	v := visit{t.schema, client % t.Warehouses, rand.IntN(districts), skewed(1023, t.Customers), c.visits*len(t.terminals) + client}
	if chance(50) {
		return t.newOrder(ctx, c, v)
	}
	return t.payment(ctx, c, v)
}

func (t *TPCC) call(ctx context.Context, c *terminal, procedure string) error {
	_, err := t.space.DB.Exec(ctx, c.txn.Reset().Call(procedure, procedureVersion, c.args))
	return err
}

func (t *TPCC) newOrder(ctx context.Context, c *terminal, v visit) error {
	c.lines = slices.Grow(c.lines[:0], mostLines)
	for range between(5, mostLines) {
		c.lines = append(c.lines, orderLine{skewed(8191, t.Items), t.elsewhere(v.warehouse, 1), int(between(1, 10))})
	}
	doomed := chance(1)
	if doomed {
		c.lines[len(c.lines)-1].item = t.Items
	}
	c.args = (&newOrder{v, c.lines}).encode(c.args[:0])
	switch err := t.call(ctx, c, newOrderName); {
	case !doomed && err == nil:
		c.NewOrders++
	case doomed && errors.Is(err, txn.ErrProcedureFailed) && strings.Contains(err.Error(), errUnknownItem.Error()):
		c.RolledBack++
	default:
		return cmp.Or(err, Wrong("an order for an unknown item was committed"))
	}
	return nil
}

func (t *TPCC) payment(ctx context.Context, c *terminal, v visit) error {
	p := payment{v, t.elsewhere(v.warehouse, 15), v.district, int(between(100, 500_000)), chance(60)}
	if p.home != p.warehouse {
		p.homeDistrict = rand.IntN(districts)
	}
	if p.byName {
		p.customer = t.lastName()
	}
	c.args = p.encode(c.args[:0])
	if err := t.call(ctx, c, paymentName); err != nil {
		return err
	}
	if c.Payments, c.paid = c.Payments+1, c.paid+int64(p.amount); p.byName {
		c.ByName++
	}
	return nil
}
