package workload

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// Logs hold these names, so a change of behaviour needs a new version.
const (
	newOrderName, paymentName = "bench.tpcc.new-order", "bench.tpcc.payment"
	procedureVersion          = 1
)

var errUnknownItem = errors.New("the item number is not valid")

// Procedures returns those that a database needs for TPCC.
func Procedures() []txn.Procedure {
	return []txn.Procedure{
		{Name: newOrderName, Version: procedureVersion, Keys: newOrderKeys, Run: runNewOrder},
		{Name: paymentName, Version: procedureVersion, Keys: paymentKeys, Run: runPayment},
	}
}

// visit is what both transactions are told. No two have the same token.
type visit struct {
	schema
	warehouse, district, customer, token int
}

func (v *visit) encode(b []byte) []byte {
	return appendInts(wire.Bytes(b, v.schema), v.warehouse, v.district, v.customer, v.token)
}

func readVisit(in *wire.Reader) visit {
	return visit{schema(in.Bytes()), in.Int(), in.Int(), in.Int(), int(in.Int64())}
}

func appendInts(b []byte, ints ...int) []byte {
	for _, n := range ints {
		b = wire.Uint(b, n)
	}
	return b
}

type newOrder struct {
	visit
	lines []orderLine
}

type orderLine struct{ item, supplier, quantity int }

func (o *newOrder) encode(b []byte) []byte {
	b = o.visit.encode(b)
	for _, l := range o.lines {
		b = appendInts(b, l.item, l.supplier, l.quantity)
	}
	return b
}

func decodeNewOrder(args []byte) (newOrder, error) {
	in := wire.NewReader(args)
	o := newOrder{readVisit(&in), make([]orderLine, 0, mostLines)}
	for in.Len() > 0 && len(o.lines) < mostLines {
		o.lines = append(o.lines, orderLine{in.Int(), in.Int(), in.Int()})
	}
	return o, in.End()
}

func newOrderKeys(_ txn.Reader, args []byte) (txn.Keys, error) {
	o, err := decodeNewOrder(args)
	w := o.warehouse
	reads := append(make([]string, 0, 2+len(o.lines)), o.key(w, warehouseTable), o.key(w, customerTable, o.district, o.customer))
	writes := append(make([]string, 0, 3+2*len(o.lines)), o.key(w, districtTable, o.district), o.key(w, orderTable, o.token), o.key(w, newOrderTable, o.token))
	for i, l := range o.lines {
		reads = append(reads, o.key(w, itemTable, l.item))
		writes = append(writes, o.key(l.supplier, stockTable, l.item), o.key(w, lineTable, o.token, i))
	}
	return txn.Keys{Reads: reads, Writes: writes}, err
}

// existing returns a row that loading has made. A panic aborts the call.
func existing(r txn.Reader, key string) row {
	value, found := r.Get(key)
	if !found {
		panic(fmt.Sprintf("the row %s is missing", key))
	}
	return value
}

// runNewOrder returns the order's number and its total.
func runNewOrder(c txn.Call, args []byte) ([]byte, error) {
	o, err := decodeNewOrder(args)
	if err != nil {
		return nil, err
	}
	w, d, seed := o.warehouse, int64(o.district), uint64(o.token)
	districtKey := o.key(w, districtTable, o.district)
	district := existing(c, districtKey)
	number := district.get(nextOrderColumn)
	district.add(nextOrderColumn, 1)
	c.Put(districtKey, district)
	c.Put(o.key(w, orderTable, o.token), newRow(orderTable, seed, d, number, int64(len(o.lines)), int64(o.customer), int64(c.Now())))
	c.Put(o.key(w, newOrderTable, o.token), newRow(newOrderTable, seed, d, number))
	var total int64
	for i, l := range o.lines {
		item, found := c.Get(o.key(w, itemTable, l.item))
		if !found {
			return nil, errUnknownItem
		}
		quantity := int64(l.quantity)
		takeStock(c, o.key(l.supplier, stockTable, l.item), quantity, l.supplier != w)
		amount := quantity * row(item).get(priceColumn)
		total += amount
		c.Put(o.key(w, lineTable, o.token, i), newRow(lineTable, weight(o.token+i), d, amount, quantity, int64(l.item)))
	}
	const whole = 10_000
	tax := existing(c, o.key(w, warehouseTable)).get(taxColumn) + district.get(taxColumn)
	discount := existing(c, o.key(w, customerTable, o.district, o.customer)).get(discountColumn)
	return appendInts(nil, int(number), int(total*(whole-discount)*(whole+tax)/whole/whole)), nil
}

func takeStock(c txn.Call, key string, quantity int64, remote bool) {
	stock := existing(c, key)
	if stock.add(quantityColumn, -quantity); stock.get(quantityColumn) < 10 {
		stock.add(quantityColumn, 91)
	}
	stock.add(soldColumn, quantity)
	stock.add(ordersColumn, 1)
	if remote {
		stock.add(remoteColumn, 1)
	}
	c.Put(key, stock)
}

type payment struct {
	visit
	// The customer belongs to this warehouse and district.
	home, homeDistrict, amount int
	// byName makes visit.customer the number of a last name.
	byName bool
}

func (p *payment) encode(b []byte) []byte {
	return wire.Bool(appendInts(p.visit.encode(b), p.home, p.homeDistrict, p.amount), p.byName)
}

func decodePayment(args []byte) (payment, error) {
	in := wire.NewReader(args)
	p := payment{readVisit(&in), in.Int(), in.Int(), in.Int(), in.Bool()}
	return p, in.End()
}

func (p *payment) nameKey() string { return p.key(p.home, nameTable, p.homeDistrict, p.customer) }

// customerKey reads the index for a payment by name, which makes that a
// dependent transaction. The middle one of the namesakes pays.
func (p *payment) customerKey(r txn.Reader) string {
	customer := p.customer
	if p.byName {
		namesakes := existing(r, p.nameKey())
		customer = int(namesakes.get((len(namesakes)/8 - 1) / 2))
	}
	return p.key(p.home, customerTable, p.homeDistrict, customer)
}

func (p *payment) payees() []string {
	return []string{p.key(p.warehouse, warehouseTable), p.key(p.warehouse, districtTable, p.district)}
}

func paymentKeys(r txn.Reader, args []byte) (keys txn.Keys, err error) {
	p, err := decodePayment(args)
	if err != nil {
		return keys, err
	}
	if p.byName {
		keys.Reads = []string{p.nameKey()}
	}
	keys.Writes = append(p.payees(), p.customerKey(r), p.key(p.warehouse, historyTable, p.token))
	return keys, nil
}

// runPayment returns the customer's new balance.
func runPayment(c txn.Call, args []byte) ([]byte, error) {
	p, err := decodePayment(args)
	if err != nil {
		return nil, err
	}
	amount := int64(p.amount)
	for _, key := range p.payees() {
		payee := existing(c, key)
		payee.add(paidColumn, amount)
		c.Put(key, payee)
	}
	key := p.customerKey(c)
	customer := existing(c, key)
	customer.add(balanceColumn, -amount)
	customer.add(paidColumn, amount)
	customer.add(paymentsColumn, 1)
	if customer.get(badCreditColumn) != 0 {
		note := appendInts(nil, p.warehouse, p.district, p.amount)
		customer = slices.Insert(customer, len(customer)-notesSize, note...)[:len(customer)]
	}
	c.Put(key, customer)
	c.Put(p.key(p.warehouse, historyTable, p.token), newRow(historyTable, uint64(p.token), int64(p.district), amount, int64(c.Now())))
	return binary.AppendVarint(nil, customer.get(balanceColumn)), nil
}
