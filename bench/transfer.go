package bench

import (
	"context"

	"github.com/ordaindb/ordain/bench/internal/workload"
)

const maxKeys = 100_000_000

// TransferOptions configures Transfer.
type TransferOptions struct {
	Load
	// Accounts is at least 2. The fewer there are, the more transfers conflict.
	Accounts int
	Keep     bool
}

// TransferReport is the result of Transfer.
type TransferReport struct {
	Measurement
	Accounts int `json:"accounts"`
	// Declined counts the operations whose payer had too little.
	Declined int64 `json:"declined"`
	// Total is the sum of the balances, read at the end.
	Total int64 `json:"total"`
}

// Transfer moves money between random accounts. Each transfer is one durable
// transaction that checks the payer's balance and changes both.
func Transfer(ctx context.Context, db Database, o TransferOptions) (TransferReport, error) {
	if err := checkLoad(o.Load); err != nil {
		return TransferReport{}, err
	}
	if o.Accounts < 2 || o.Accounts > maxKeys {
		return TransferReport{}, invalid("the number of accounts must be from 2 to %d", maxKeys)
	}
	s := newSpace(db, o.Load)
	bank := workload.NewBank(s.Accounts(o.Accounts, o.Clients), o.Accounts, o.Clients)
	m, err := runIn(ctx, o.Load, s, bank, o.Keep)
	if err != nil {
		return TransferReport{}, err
	}
	return TransferReport{Measurement: m, Accounts: o.Accounts, Declined: bank.Declined(), Total: bank.Total}, nil
}
