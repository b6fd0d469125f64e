package workload

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"

	"github.com/ordaindb/ordain/wal"
)

const (
	// MinRecordSize is the start of a record, which holds its writer's number.
	MinRecordSize = 4
	// keptBytes is about how much of the log is kept. Truncating the rest bounds
	// the disk used, and has segments recycled as they are under a database.
	keptBytes = 64 << 20
	// blockSize is the least that a batch takes on disk.
	blockSize = 4096
)

// Records returns a record that does not compress for each writer.
func Records(size, writers int) [][]byte {
	records := make([][]byte, writers)
	for i := range records {
		records[i] = make([]byte, size)
		rand.Read(records[i])
		binary.LittleEndian.PutUint32(records[i], uint32(i))
	}
	return records
}

// Appends has each client append to a log and wait until its record is durable.
type Appends struct {
	log     *wal.Log
	records [][]byte
	counts  []appendCount
	// before is the log's last position when the workload began.
	before, kept wal.Position
}

type appendCount struct {
	acknowledged wal.Position
	_            padding
}

// NewAppends needs a size of at least MinRecordSize.
func NewAppends(log *wal.Log, size, writers int) *Appends {
	return &Appends{log: log, records: Records(size, writers), counts: make([]appendCount, writers),
		kept: wal.Position(max(keptBytes/max(size, blockSize/writers), 1))}
}

// Setup gives up what the log holds already.
func (a *Appends) Setup(context.Context) error {
	a.before = a.log.Stats().Durable
	a.log.Truncate(a.before)
	return nil
}

// Do appends one record.
func (a *Appends) Do(_ context.Context, client int) error {
	// The log writes on the caller's goroutine only if the call cannot be cancelled.
	position, err := a.log.Append(context.Background(), a.records[client])
	if err != nil {
		return err
	}
	if a.counts[client].acknowledged++; position%(a.kept/8+1) == 0 && position > a.kept {
		a.log.Truncate(position - a.kept)
	}
	return nil
}

// Verify reads the last records, which truncation has spared.
func (a *Appends) Verify(context.Context) error {
	var appended wal.Position
	for i := range a.counts {
		appended += a.counts[i].acknowledged
	}
	last, want := a.before, a.before+appended
	for record, err := range a.log.Records(want - min(appended, a.kept) + 1) {
		if err != nil {
			return err
		}
		last = record.Position
		if len(record.Data) < MinRecordSize ||
			!bytes.Equal(record.Data, a.records[int(binary.LittleEndian.Uint32(record.Data))%len(a.records)]) {
			return Wrong("record %d is not one that was appended", last)
		}
	}
	if last != want {
		return Wrong("the log ends at record %d, and %d were acknowledged", last, want)
	}
	return nil
}
