package recovery_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/recovery"
)

// A running database is backed up, and restored with more vShards.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	db, err := ordain.Open(filepath.Join(dir, "old"), ordain.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	if err := db.Put(ctx, "alice", []byte("100")); err != nil {
		log.Fatal(err)
	}
	var backup bytes.Buffer
	if _, err := db.Backup(ctx, &backup); err != nil {
		log.Fatal(err)
	}

	restored := filepath.Join(dir, "new")
	info, err := recovery.Restore(ctx, &backup, restored, recovery.RestoreOptions{VShards: 4})
	if err != nil {
		log.Fatal(err)
	}
	report, err := recovery.Check(ctx, restored, recovery.Options{})
	fmt.Println(info.Rows, report.Log.End, err)
	// Output: 1 clean end <nil>
}
