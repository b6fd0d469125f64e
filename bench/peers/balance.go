package main

import (
	"encoding/binary"

	"github.com/ordaindb/ordain/bench/internal/workload"
)

// The peers that hold plain bytes store a balance in binary, the cheapest form.

func encodeBalance(balance int64) []byte {
	return binary.LittleEndian.AppendUint64(make([]byte, 0, 8), uint64(balance))
}

// decodeBalance returns -1 for anything else, which the final check reports.
func decodeBalance(value []byte) int64 {
	if len(value) != 8 {
		return -1
	}
	return int64(binary.LittleEndian.Uint64(value))
}

func accountKeys(count int) [][]byte {
	keys := make([][]byte, count)
	for i, key := range workload.AccountKeys("", count) {
		keys[i] = []byte(key)
	}
	return keys
}

// move is a transfer inside a peer's transaction.
func move(payer, payee []byte, amount int64, get func(key []byte) (int64, error), set func(key, value []byte) error) (moved bool, err error) {
	has, err := get(payer)
	if err != nil || has < amount {
		return false, err
	}
	gets, err := get(payee)
	if err != nil {
		return false, err
	}
	if err := set(payer, encodeBalance(has-amount)); err != nil {
		return false, err
	}
	return true, set(payee, encodeBalance(gets+amount))
}

// openAccounts gives each key the opening balance.
func openAccounts(keys [][]byte, set func(key, value []byte) error) error {
	for _, key := range keys {
		if err := set(key, encodeBalance(workload.OpeningBalance)); err != nil {
			return err
		}
	}
	return nil
}
