package bench_test

import (
	"context"
	"fmt"
	"log"

	"github.com/ordaindb/ordain/bench"
)

func ExampleWAL() {
	report, err := bench.WAL(context.Background(), "", bench.WALOptions{
		Load:       bench.Load{Clients: 8, Operations: 1000},
		RecordSize: 128,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(report.Operations, "records")
	// Output: 1000 records
}
