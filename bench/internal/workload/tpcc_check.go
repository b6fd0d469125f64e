package workload

import (
	"context"
	"fmt"

	"github.com/ordaindb/ordain/txn"
)

// numbers sums up a set of order numbers.
type numbers struct {
	count, highest int64
	weights        uint64
}

func (n *numbers) add(number int64) {
	n.count, n.highest, n.weights = n.count+1, max(n.highest, number), n.weights+weight(int(number))
}

// numbersBelow returns the set of those from 1 to below next.
func numbersBelow(next int64) (n numbers) {
	for number := int64(1); number < next; number++ {
		n.add(number)
	}
	return n
}

// districtBooks is what the rows say about one district.
type districtBooks struct {
	nextOrder, paid, history int64
	orders, newOrders        numbers
	linesOrdered, lines      int64
}

// books is what the rows say about the company, and the current warehouse.
type books struct {
	orders, payments, paid               int64
	customersPaid, customersPayments     int64
	unitsOrdered, unitsSold, warehouseIn int64
	districts                            [districts]districtBooks
}

// enter adds a row, whose key ends in name.
func (b *books) enter(name string, r row) error {
	table := name[0]
	if table == nameTable {
		return nil
	}
	if int(table) >= len(rowSizes) || len(r) != rowSizes[table] || len(r) == 0 {
		return fmt.Errorf("the row %s has %d bytes", name, len(r))
	}
	d := &b.districts[uint64(r.get(districtColumn))%districts]
	switch table {
	case warehouseTable:
		b.warehouseIn = r.get(paidColumn)
	case districtTable:
		d = &b.districts[(name[len(name)-1]-'0')%districts]
		d.nextOrder, d.paid = r.get(nextOrderColumn), r.get(paidColumn)
	case customerTable:
		b.customersPaid, b.customersPayments = b.customersPaid+r.get(paidColumn), b.customersPayments+r.get(paymentsColumn)
		if r.get(balanceColumn) != -r.get(paidColumn) {
			return fmt.Errorf("the balance of %s does not match its payments (conditions 10 and 12)", name)
		}
	case stockTable:
		b.unitsSold += r.get(soldColumn)
	case orderTable:
		d.orders.add(r.get(numberColumn))
		b.orders, d.linesOrdered = b.orders+1, d.linesOrdered+r.get(linesColumn)
	case newOrderTable:
		d.newOrders.add(r.get(numberColumn))
	case lineTable:
		d.lines, b.unitsOrdered = d.lines+1, b.unitsOrdered+r.get(orderedColumn)
	case historyTable:
		d.history, b.paid, b.payments = d.history+r.get(amountColumn), b.paid+r.get(amountColumn), b.payments+1
	}
	return nil
}

// closeWarehouse checks the current warehouse, and makes room for the next.
func (b *books) closeWarehouse() error {
	var paid int64
	for i, d := range b.districts {
		switch {
		case d.nextOrder-1 != d.orders.highest || d.nextOrder-1 != d.newOrders.highest:
			return fmt.Errorf("district %d's next order does not follow its last (condition 2)", i)
		case d.nextOrder-1 != d.orders.count || d.orders != numbersBelow(d.nextOrder) || d.newOrders != d.orders:
			return fmt.Errorf("district %d's order numbers have a gap or a repeat (conditions 3 and 11)", i)
		case d.linesOrdered != d.lines:
			return fmt.Errorf("district %d's orders name %d lines, and it has %d (condition 4)", i, d.linesOrdered, d.lines)
		case d.paid != d.history:
			return fmt.Errorf("district %d took in %d, and its history shows %d (condition 9)", i, d.paid, d.history)
		}
		paid += d.paid
	}
	if paid != b.warehouseIn {
		return fmt.Errorf("it took in %d, and its districts %d (conditions 1 and 8)", b.warehouseIn, paid)
	}
	b.warehouseIn, b.districts = 0, [districts]districtBooks{}
	return nil
}

// Verify checks the specification's consistency conditions, as far as they hold
// without Delivery, and that the rows show just the acknowledged transactions.
func (t *TPCC) Verify(ctx context.Context) error {
	var b books
	for w := range t.Warehouses {
		wrong := func(err error) error {
			if err == nil {
				return nil
			}
			return Wrong("warehouse %d under %s: %v", w, t.space.Prefix, err)
		}
		tag := warehouseTag(w)
		err := t.space.Each(ctx, tag, func(item txn.Item) error {
			return wrong(b.enter(item.Key[min(len(t.space.Prefix)+len(tag), len(item.Key)-1):], item.Value))
		})
		if err == nil {
			err = wrong(b.closeWarehouse())
		}
		if err != nil {
			return err
		}
	}
	switch counts := t.Counts(); {
	case b.unitsOrdered != b.unitsSold:
		return Wrong("%d units were ordered, and %d have left the stock", b.unitsOrdered, b.unitsSold)
	case b.customersPaid != b.paid || b.customersPayments != b.payments:
		return Wrong("the customers have paid %d, and the history shows %d", b.customersPaid, b.paid)
	case b.orders != counts.NewOrders || b.payments != counts.Payments || b.paid != counts.paid:
		return Wrong("there are %d orders and %d payments, and %d and %d were acknowledged", b.orders, b.payments, counts.NewOrders, counts.Payments)
	}
	return nil
}
