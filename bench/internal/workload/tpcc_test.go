package workload

import (
	"bytes"
	"context"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

func TestTPCCCatchesEveryInconsistency(t *testing.T) {
	db, err := ordain.Open(t.TempDir(), ordain.Options{VShards: 2, Procedures: Procedures()})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	ctx, space := t.Context(), Space{DB: db, Prefix: "p/", Timeout: time.Minute}
	w := NewTPCC(space, TPCCShape{Warehouses: 4, Items: 20, Customers: 3}, stepsInFlight)
	if err := w.Setup(ctx); err != nil {
		t.Fatal(err)
	}
	err = inSteps(ctx, stepsInFlight, 1, func(ctx context.Context, client, _ int) (err error) {
		for i := 0; i < 60 && err == nil; i++ {
			err = w.Do(ctx, client)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		table  byte
		column int
		change int64
		want   string
	}{
		{warehouseTable, paidColumn, 1, "conditions 1 and 8"},
		{districtTable, nextOrderColumn, 1, "condition 2"},
		{districtTable, paidColumn, 1, "condition 9"},
		{orderTable, linesColumn, 1, "condition 4"},
		{orderTable, numberColumn, -1000, "(condition"},
		{newOrderTable, numberColumn, -1000, "(condition"},
		{historyTable, amountColumn, 1, "condition 9"},
		{customerTable, balanceColumn, 1, "conditions 10 and 12"},
		{customerTable, paymentsColumn, 1, "the customers have paid"},
		{stockTable, soldColumn, 1, "left the stock"},
	} {
		for item, err := range db.Scan(ctx, txn.Range{Prefix: w.schema.key(0, c.table), Limit: 1}) {
			if err != nil {
				t.Fatal(err)
			}
			changed := row(bytes.Clone(item.Value))
			changed.add(c.column, c.change)
			if err := db.Put(ctx, item.Key, changed); err != nil {
				t.Fatal(err)
			}
			expectWrong(t, w.Verify(ctx), c.want)
			if err := db.Put(ctx, item.Key, item.Value); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := w.Verify(ctx); err != nil || w.Counts().ByName == 0 || w.Counts().NewOrders == 0 {
		t.Errorf("%+v: %v", w.Counts(), err)
	}
	w.terminals[0].NewOrders++
	expectWrong(t, w.Verify(ctx), "were acknowledged")
}

func TestRepeatedOrderNumbersAreCaught(t *testing.T) {
	var b books
	d := &b.districts[0]
	for _, number := range []int64{1, 1, 3} {
		d.orders.add(number)
	}
	d.nextOrder, d.newOrders = 4, d.orders
	expectWrong(t, Wrong("%v", b.closeWarehouse()), "a gap or a repeat")
}
