package workload

import (
	"encoding/binary"
	"strconv"
)

// A table of TPC-C is a letter in the key, after the warehouse's tag.
const (
	warehouseTable = 'w'
	districtTable  = 'd'
	customerTable  = 'c'
	// nameTable lists a district's customers of one last name, by first name.
	nameTable = 'x'
	// Every warehouse has a copy of the items, which never change.
	itemTable  = 'i'
	stockTable = 's'
	// The rows of these are keyed by a token that the terminal chooses. An
	// order's number is in its row: as a key it would make every New Order
	// depend on the one before.
	orderTable    = 'o'
	newOrderTable = 'n'
	lineTable     = 'l'
	historyTable  = 'h'
)

// The columns that the transactions use. Money is in cents, and a rate in
// hundredths of a percent.
const (
	// Warehouses and districts.
	taxColumn, paidColumn, nextOrderColumn = 0, 1, 2
	// Customers also have a paidColumn.
	discountColumn, balanceColumn, paymentsColumn, badCreditColumn = 0, 2, 3, 4
	priceColumn                                                    = 0
	// Stock.
	quantityColumn, soldColumn, ordersColumn, remoteColumn = 0, 1, 2, 3
	// Orders, new orders, order lines and history all start with their district.
	districtColumn, numberColumn, linesColumn = 0, 1, 2
	amountColumn, orderedColumn               = 1, 2
)

// rowSizes are those of the specification's typical rows.
var rowSizes = [128]int{warehouseTable: 89, districtTable: 95, customerTable: 655, itemTable: 82, stockTable: 306,
	orderTable: 48, newOrderTable: 16, lineTable: 54, historyTable: 46}

const (
	districts = 10
	// A customer with bad credit has a note on each payment in the end of its row.
	notesSize = 500
	mostLines = 15
)

// row is columns of 8 bytes, and then noise in place of the text columns.
type row []byte

func newRow(table byte, seed uint64, columns ...int64) row {
	r := make([]byte, 0, rowSizes[table]+8)
	for _, n := range columns {
		r = binary.LittleEndian.AppendUint64(r, uint64(n))
	}
	return appendNoise(r, seed, rowSizes[table]-len(r))
}

func (r row) get(column int) int64 { return int64(binary.LittleEndian.Uint64(r[8*column:])) }

func (r row) add(column int, n int64) {
	binary.LittleEndian.PutUint64(r[8*column:], uint64(r.get(column)+n))
}

// schema is the prefix of all keys.
type schema string

func warehouseTag(warehouse int) string { return "{" + strconv.Itoa(warehouse) + "}" }

func (s schema) key(warehouse int, table byte, ids ...int) string {
	b := append(append(make([]byte, 0, 64), s...), '{')
	b = append(strconv.AppendInt(b, int64(warehouse), 10), '}', table)
	for _, id := range ids {
		b = strconv.AppendInt(append(b, '/'), int64(id), 10)
	}
	return string(b)
}
