package backup

import (
	"encoding/binary"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// Writer writes one backup. What it wrote is incomplete until Finish succeeds.
type Writer struct {
	out      io.Writer
	info     Info
	encoder  *zstd.Encoder
	rows     []byte
	frame    []byte
	previous uint64
	err      error
}

// NewWriter begins the backup of a database with that many vShards. A failure
// to write shows in Add or Finish.
func NewWriter(out io.Writer, at uint64, vShards int) *Writer {
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest),
		zstd.WithEncoderCRC(false), zstd.WithWindowSize(frameTarget))
	if err != nil {
		panic("backup: the encoder's options are invalid: " + err.Error())
	}
	w := &Writer{out: out, info: Info{Timestamp: txn.Timestamp(at), VShards: vShards}, encoder: encoder}
	w.write(stamp(version))
	w.endFrame(wire.Uint(wire.Fixed(w.beginFrame(headFrame), at), vShards))
	return w
}

// Add adds a copy of row.
func (w *Writer) Add(row Row) error {
	w.info.Rows++
	if w.rows = row.appendTo(w.rows); len(w.rows) >= frameTarget {
		w.flushRows()
	}
	return w.err
}

// Finish writes the end of the backup.
func (w *Writer) Finish() (Info, error) {
	w.flushRows()
	w.endFrame(wire.Uint(w.beginFrame(endFrame), uint64(w.info.Rows)))
	if w.err != nil {
		return Info{}, w.err
	}
	return w.info, nil
}

func (w *Writer) flushRows() {
	if len(w.rows) > 0 {
		w.endFrame(w.encoder.EncodeAll(w.rows, w.beginFrame(rowsFrame)))
		w.rows = w.rows[:0]
	}
}

func (w *Writer) beginFrame(kind byte) []byte { return append(w.frame[:0], kind, 0, 0, 0, 0) }

func (w *Writer) endFrame(frame []byte) {
	binary.LittleEndian.PutUint32(frame[1:], uint32(len(frame)-frameHeaderSize))
	w.previous = checksum(w.previous, frame)
	w.frame = wire.Fixed(frame, w.previous)
	w.write(w.frame)
}

func (w *Writer) write(b []byte) {
	if w.err != nil {
		return
	}
	if _, err := w.out.Write(b); err != nil {
		w.err = WriteFailure(err)
	}
	w.info.Bytes += int64(len(b))
}

// WriteFailure explains a failure of the place that a backup goes to.
func WriteFailure(err error) error {
	reason := txn.ErrStorageFailure
	if fault.IsFull(err) {
		reason = txn.ErrOutOfSpace
	}
	return &txn.Error{Reason: reason, Cause: err,
		Message: "cannot write the backup: " + err.Error() + ". Next: take it again, to another place; the database is unharmed"}
}
