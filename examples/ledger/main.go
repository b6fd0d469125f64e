// Ledger moves money between accounts from many goroutines. No account is
// overdrawn, no transfer is retried for a conflict, and none is made twice.
package main

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/examples/internal/scratch"
	"github.com/ordaindb/ordain/txn"
)

func main() { scratch.Run(run) }

// transfer has no second effect if it is repeated with the same id.
func transfer(ctx context.Context, db *ordain.DB, id, from, to string, amount int64) error {
	_, err := db.Exec(ctx, txn.New().WithID(id).
		Require(txn.Value("account/"+from).Ge(txn.Int(amount))).
		Add("account/"+from, txn.Int(-amount)).
		Add("account/"+to, txn.Int(amount)).
		Put("journal/"+id, txn.String(fmt.Sprint(from, " pays ", to, " ", amount))))
	return err
}

func run(ctx context.Context, dir string) error {
	db, err := ordain.Open(dir, ordain.Options{VShards: 4})
	if err != nil {
		return err
	}
	defer db.Close()
	if _, err := db.Exec(ctx, txn.New().Put("account/alice", txn.Int(100))); err != nil {
		return err
	}

	for range 2 {
		if err := transfer(ctx, db, "rent", "alice", "carol", 25); err != nil {
			return err
		}
	}

	// Alice can afford only seven of these.
	var payments errgroup.Group
	for i := range 20 {
		payments.Go(func() error {
			if err := transfer(ctx, db, fmt.Sprint("lunch-", i), "alice", "bob", 10); !errors.Is(err, txn.ErrRequireFailed) {
				return err
			}
			return nil
		})
	}
	if err := payments.Wait(); err != nil {
		return err
	}

	for item, err := range db.Scan(ctx, txn.Range{Prefix: "account/"}) {
		if err != nil {
			return err
		}
		fmt.Printf("%s %s\n", item.Key, item.Value)
	}
	return nil
}
