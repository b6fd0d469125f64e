package bench

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"os"

	"github.com/ordaindb/ordain/wal"
)

const (
	// keptBytes is how much of the log is kept. Truncating the rest bounds the
	// disk used, and has segments recycled as they are under a database.
	keptBytes = 64 << 20
	// maxBuffered bounds the writers' records taken together.
	maxBuffered = 1 << 30
	// headerSize is the start of a record, which holds its writer's number.
	headerSize = 4
)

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
	if err := o.check(); err != nil {
		return report, err
	}
	if largest := min(wal.MaxRecordSize, maxBuffered/o.Clients); o.RecordSize < headerSize || o.RecordSize > largest {
		return report, invalid("with %d writers, the record size must be from %d to %d bytes", o.Clients, headerSize, largest)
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

	records := make([][]byte, o.Clients)
	for i := range records {
		records[i] = make([]byte, o.RecordSize)
		rand.Read(records[i])
		binary.LittleEndian.PutUint32(records[i], uint32(i))
	}
	kept := wal.Position(max(keptBytes/o.RecordSize, 1))
	// The log writes on the caller's goroutine only if the call cannot be cancelled.
	endless := context.WithoutCancel(ctx)
	measurement, err := o.run(ctx, func(_ context.Context, client int) error {
		position, err := log.Append(endless, records[client])
		if err == nil && position%(kept/8+1) == 0 && position > kept {
			log.Truncate(position - kept)
		}
		return err
	})
	if err != nil {
		return report, err
	}
	stats := log.Stats()
	return WALReport{
		Measurement: measurement, RecordSize: o.RecordSize, BytesPerSecond: measurement.PerSecond * float64(o.RecordSize),
		Batches: stats.Batches, IO: stats.Backend, DirectIO: stats.Direct,
	}, checkLog(log, records, wal.Position(measurement.Operations), kept)
}

// checkLog reads the last kept records, which truncation has spared.
func checkLog(log *wal.Log, records [][]byte, appended, kept wal.Position) error {
	var last wal.Position
	for record, err := range log.Records(appended - min(appended, kept) + 1) {
		if err != nil {
			return err
		}
		last = record.Position
		if len(record.Data) < headerSize ||
			!bytes.Equal(record.Data, records[int(binary.LittleEndian.Uint32(record.Data))%len(records)]) {
			return wrongResult("record %d is not one that was appended", last)
		}
	}
	if last != appended {
		return wrongResult("the log ends at record %d, and %d were acknowledged", last, appended)
	}
	return nil
}
