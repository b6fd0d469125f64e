package bench

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/wal"
)

// maxBuffered bounds the writers' records taken together.
const maxBuffered = 1 << 30

// WALOptions configures WAL.
type WALOptions struct {
	Load
	// RecordSize is at least 4 bytes. Records do not compress.
	RecordSize int
	// IO is the back end, as in wal.Options.
	IO string
}

// WALReport is the result of WAL.
type WALReport struct {
	Measurement
	RecordSize     int     `json:"record_size"`
	BytesPerSecond float64 `json:"bytes_per_second"`
	// Batches is the number of writes that the records shared.
	Batches  uint64 `json:"batches"`
	IO       string `json:"io"`
	DirectIO bool   `json:"direct_io"`
}

// WAL appends records to a new log, each client waiting until its record is
// durable, and then reads back those that the log still holds. The log lives
// in a directory of its own under parent, which is removed at the end.
func WAL(ctx context.Context, parent string, o WALOptions) (report WALReport, err error) {
	if err := checkLoad(o.Load); err != nil {
		return report, err
	}
	if largest := min(wal.MaxRecordSize, maxBuffered/o.Clients); o.RecordSize < workload.MinRecordSize || o.RecordSize > largest {
		return report, invalid("with %d writers, the record size must be from %d to %d bytes", o.Clients, workload.MinRecordSize, largest)
	}
	dir, err := os.MkdirTemp(parent, "ordain-bench-")
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	log, err := wal.Open(dir, wal.Options{IO: o.IO})
	if err != nil {
		return report, err
	}
	defer func() { err = cmp.Or(err, log.Close()) }()
	m, err := runVerified(ctx, o.Load, workload.NewAppends(log, o.RecordSize, o.Clients))
	if err != nil {
		return report, err
	}
	stats := log.Stats()
	return WALReport{
		Measurement: m, RecordSize: o.RecordSize, BytesPerSecond: m.PerSecond * float64(o.RecordSize),
		Batches: stats.Batches, IO: stats.Backend, DirectIO: stats.Direct,
	}, nil
}
