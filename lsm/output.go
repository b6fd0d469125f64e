package lsm

import (
	"errors"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

const (
	writeSize = 512 << 10
	// syncSize bounds the dirty pages that a log's next sync could queue behind.
	syncSize = 2 << 20
)

// output writes new tables, one after the other, in large writes.
type output struct {
	store *Store
	// tables includes the one being written.
	tables         []*table
	file           vfs.File
	buf            []byte
	offset, synced int64
}

func (o *output) create(info tableInfo) (*table, error) {
	if err := o.store.Err(); err != nil {
		return nil, err
	}
	t := &table{tableInfo: info, store: o.store}
	t.number = o.store.nextNumber.Add(1) - 1
	o.tables = append(o.tables, t)
	file, err := o.store.fs.Open(t.path(), vfs.Create)
	if err != nil {
		return nil, err
	}
	o.file, o.buf, o.offset, o.synced = file, o.buf[:0], 0, 0
	return t, nil
}

// write leaves at least p at the end of o.buf.
func (o *output) write(p []byte) error {
	if len(o.buf)+len(p) > writeSize {
		if err := o.drain(syncSize); err != nil {
			return err
		}
	}
	o.buf = append(o.buf, p...)
	return nil
}

// drain writes the buffer, and syncs if that many bytes are not yet durable.
func (o *output) drain(unsynced int64) error {
	if len(o.buf) > 0 {
		if _, err := o.file.WriteAt(o.buf, o.offset); err != nil {
			return err
		}
	}
	o.offset += int64(len(o.buf))
	o.buf = o.buf[:0]
	if o.offset-o.synced < unsynced {
		return nil
	}
	o.synced = o.offset
	return o.store.sync(o.file.Sync)
}

// finish makes the contents of the current table durable.
func (o *output) finish() error {
	err := o.drain(0)
	return errors.Join(err, o.closeFile())
}

func (o *output) closeFile() error {
	file := o.file
	if file == nil {
		return nil
	}
	o.file = nil
	return file.Close()
}
