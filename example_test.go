package ordain_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

// scratch opens a throw-away database that has the given keys and values.
func scratch(o ordain.Options, pairs ...string) (db *ordain.DB, remove func()) {
	dir, err := os.MkdirTemp("", "ordain")
	must(err)
	db, err = ordain.Open(dir, o)
	must(err)
	for ; len(pairs) > 0; pairs = pairs[2:] {
		must(db.Put(context.Background(), pairs[0], []byte(pairs[1])))
	}
	return db, func() { must(errors.Join(db.Close(), os.RemoveAll(dir))) }
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example_declared() {
	ctx := context.Background()
	db, remove := scratch(ordain.Options{}, "alice", "15")
	defer remove()

	transfer := txn.New().
		Require(txn.Value("alice").Ge(txn.Int(10))).
		Add("alice", txn.Int(-10)).
		Add("bob", txn.Int(10)).
		Get("alice")
	result, err := db.Exec(ctx, transfer)
	must(err)
	fmt.Println(string(result.Reads[0].Value))

	_, err = db.Exec(ctx, transfer)
	fmt.Println(err)
	// Output:
	// 5
	// RequireFailed: operation 1 (require $alice >= 10): the condition does not hold
}

func Example_procedure() {
	restock := txn.Procedure{
		Name: "restock", Version: 1,
		Keys: func(_ txn.Reader, item []byte) (txn.Keys, error) {
			return txn.Keys{Writes: []string{"stock/" + string(item)}}, nil
		},
		Run: func(c txn.Call, item []byte) ([]byte, error) {
			if _, found := c.Get("stock/" + string(item)); found {
				return nil, errors.New("still in stock")
			}
			c.Put("stock/"+string(item), []byte("12"))
			return []byte("ordered"), nil
		},
	}
	db, remove := scratch(ordain.Options{Procedures: []txn.Procedure{restock}})
	defer remove()

	for range 2 {
		result, err := db.Exec(context.Background(), txn.New().Call("restock", 1, []byte("tea")))
		fmt.Printf("%q %v\n", result.Output, errors.Is(err, txn.ErrProcedureFailed))
	}
	// Output:
	// "ordered" false
	// "" true
}

func Example_dependent() {
	ctx := context.Background()
	db, remove := scratch(ordain.Options{}, "owner", "acct/1", "acct/1", "10", "acct/2", "20000")
	defer remove()

	payOwner := txn.New().At(txn.Value("owner")).Add(txn.Int(5))
	interest := txn.New().UpdateWhere(txn.Range{Prefix: "acct/"},
		txn.Current().Gt(txn.Int(10000)), txn.Current().Plus(txn.Int(5)))
	for _, t := range []*txn.Txn{payOwner, interest} {
		_, err := db.Exec(ctx, t)
		must(err)
	}
	for item, err := range db.Scan(ctx, txn.Range{Prefix: "acct/"}) {
		must(err)
		fmt.Println(item.Key, string(item.Value))
	}
	// Output:
	// acct/1 15
	// acct/2 20005
}

func Example_interactive() {
	ctx := context.Background()
	db, remove := scratch(ordain.Options{}, "name", "ordain")
	defer remove()

	err := db.Update(ctx, func(tx *txn.Tx) error {
		name, err := tx.Get("name")
		if err != nil {
			return err
		}
		return tx.Put("name", bytes.ToUpper(name))
	})
	must(err)
	name, err := db.Get(ctx, "name")
	fmt.Println(string(name), err)
	// Output: ORDAIN <nil>
}
