package bench

import (
	"context"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/txn"
)

const (
	maxWarehouses = 1000
	// The specification's sizes.
	tpccItems, tpccCustomers = 100_000, 3000
)

// TPCCOptions configures TPCC.
type TPCCOptions struct {
	Load
	Warehouses int
	// Scale, above 0 and at most 1, shrinks the items and the customers of a
	// warehouse. At 1 it has the specification's, which take about 60 MB.
	Scale float64
	Keep  bool
}

// TPCCReport is the result of TPCC.
type TPCCReport struct {
	Measurement
	Warehouses int     `json:"warehouses"`
	Scale      float64 `json:"scale"`
	// NewOrders counts those that committed, and RolledBack the 1% that must not.
	NewOrders  int64 `json:"new_orders"`
	RolledBack int64 `json:"rolled_back"`
	// ByName counts the Payments that found their customer by last name.
	Payments int64 `json:"payments"`
	ByName   int64 `json:"by_name"`
}

// Procedures returns those that TPCC calls. A database needs them to run it, and
// to replay its log afterwards. The ordain program has them registered.
func Procedures() []txn.Procedure { return workload.Procedures() }

// TPCC runs New Order and Payment in equal parts, and then checks the
// consistency conditions. It is derived from TPC-C; its figures are not
// audited, and cannot be compared with published TPC-C results.
func TPCC(ctx context.Context, db Database, o TPCCOptions) (TPCCReport, error) {
	if err := checkLoad(o.Load); err != nil {
		return TPCCReport{}, err
	}
	if o.Warehouses < 1 || o.Warehouses > maxWarehouses {
		return TPCCReport{}, invalid("the number of warehouses must be from 1 to %d", maxWarehouses)
	}
	if valid := o.Scale > 0 && o.Scale <= 1; !valid {
		return TPCCReport{}, invalid("the scale must be above 0 and at most 1")
	}
	s := newSpace(db, o.Load)
	shape := workload.TPCCShape{Warehouses: o.Warehouses, Items: max(int(o.Scale*tpccItems), 1), Customers: max(int(o.Scale*tpccCustomers), 1)}
	w := workload.NewTPCC(s, shape, o.Clients)
	m, err := runIn(ctx, o.Load, s, w, o.Keep)
	if err != nil {
		return TPCCReport{}, err
	}
	c := w.Counts()
	return TPCCReport{m, o.Warehouses, o.Scale, c.NewOrders, c.RolledBack, c.Payments, c.ByName}, nil
}
