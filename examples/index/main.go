// Index keeps users findable by their city. A procedure changes the row and its
// index entry together, and reads the row to learn which entry must go.
package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/examples/internal/scratch"
	"github.com/ordaindb/ordain/tuple"
	"github.com/ordaindb/ordain/txn"
)

func main() { scratch.Run(run) }

func userKey(id int64) string { return tuple.String("user") + tuple.Int(id) }

func cityPrefix(city string) string { return tuple.String("by-city") + tuple.String(city) }

// move takes a user's id and then the name of the new city.
var move = txn.Procedure{
	Name:    "move",
	Version: 1,
	Keys: func(r txn.Reader, args []byte) (txn.Keys, error) {
		id, city, err := tuple.CutInt(string(args))
		writes := []string{userKey(id), cityPrefix(city) + tuple.Int(id)}
		if old, found := r.Get(userKey(id)); found {
			writes = append(writes, cityPrefix(string(old))+tuple.Int(id))
		}
		return txn.Keys{Writes: writes}, err
	},
	Run: func(c txn.Call, args []byte) ([]byte, error) {
		id, city, err := tuple.CutInt(string(args))
		if old, found := c.Get(userKey(id)); found {
			c.Delete(cityPrefix(string(old)) + tuple.Int(id))
		}
		c.Put(userKey(id), []byte(city))
		c.Put(cityPrefix(city)+tuple.Int(id), nil)
		return nil, err
	},
}

func usersIn(ctx context.Context, db *ordain.DB, city string) (ids []int64, err error) {
	for item, err := range db.Scan(ctx, txn.Range{Prefix: cityPrefix(city)}) {
		if err != nil {
			return nil, err
		}
		id, _, err := tuple.CutInt(strings.TrimPrefix(item.Key, cityPrefix(city)))
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}

func run(ctx context.Context, dir string) error {
	db, err := ordain.Open(dir, ordain.Options{VShards: 2, Procedures: []txn.Procedure{move}})
	if err != nil {
		return err
	}
	defer db.Close()
	for _, args := range []string{tuple.Int(10) + "York", tuple.Int(9) + "York", tuple.Int(7) + "York", tuple.Int(7) + "Yorkton"} {
		if _, err := db.Exec(ctx, txn.New().Call(move.Name, move.Version, []byte(args))); err != nil {
			return err
		}
	}
	for _, city := range []string{"York", "Yorkton"} {
		ids, err := usersIn(ctx, db, city)
		if err != nil {
			return err
		}
		fmt.Println(city, ids)
	}
	return nil
}
