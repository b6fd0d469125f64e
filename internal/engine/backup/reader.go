package backup

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// Reader reads one backup.
type Reader struct {
	in   io.Reader
	name string
	info Info
	// start is the offset of the current frame.
	start    int64
	frame    []byte
	previous uint64
}

// NewReader reads the start of a backup. name stands for it in errors.
func NewReader(in io.Reader, name string) (*Reader, error) {
	r := &Reader{in: in, name: name}
	if err := r.readStamp(); err != nil {
		return nil, err
	}
	kind, payload, err := r.readFrame()
	if err != nil {
		return nil, err
	}
	head := wire.NewReader(payload)
	r.info.Timestamp, r.info.VShards = txn.Timestamp(head.Fixed()), int(head.Uint16())
	if kind != headFrame || head.End() != nil || r.info.VShards == 0 {
		return nil, r.Corrupt("the first frame is malformed")
	}
	return r, nil
}

// Info describes the backup. Rows and Bytes count what has been read.
func (r *Reader) Info() Info { return r.info }

// Each calls visit with every row, which is valid during the call. Only if it
// returns nil was the backup whole.
func (r *Reader) Each(visit func(Row) error) error {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(maxFrameSize))
	if err != nil {
		panic("backup: the decoder's options are invalid: " + err.Error())
	}
	defer decoder.Close()
	var rows []byte
	for {
		kind, payload, err := r.readFrame()
		switch {
		case err != nil:
			return err
		case kind == endFrame:
			return r.checkEnd(payload)
		case kind != rowsFrame:
			return r.Corrupt("the frame is of an unknown kind")
		}
		if rows, err = decoder.DecodeAll(payload, rows[:0]); err != nil {
			return r.Corrupt("the frame does not decompress: " + err.Error())
		}
		if err := r.visitRows(rows, visit); err != nil {
			return err
		}
	}
}

func (r *Reader) visitRows(rows []byte, visit func(Row) error) error {
	for in := wire.NewReader(rows); in.Len() > 0; r.info.Rows++ {
		row := readRow(&in)
		if in.Err() != nil || row.Timestamp == 0 || row.Timestamp > uint64(r.info.Timestamp) {
			return r.Corrupt("a row is malformed")
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	return nil
}

func (r *Reader) checkEnd(payload []byte) error {
	end := wire.NewReader(payload)
	if end.Uint64() != uint64(r.info.Rows) || end.End() != nil {
		return r.Corrupt("the end does not count the rows before it")
	}
	r.start = r.info.Bytes
	n, err := r.read(make([]byte, 1))
	if n > 0 {
		return r.Corrupt("data follows the end of the backup")
	}
	return err
}

func (r *Reader) readStamp() error {
	b := make([]byte, stampSize)
	n, err := r.read(b)
	if err != nil {
		return err
	}
	found := binary.LittleEndian.Uint32(b[len(magic):])
	want := stamp(found)
	hasMagic := strings.HasPrefix(magic, string(b[:min(n, len(magic))]))
	switch {
	case !hasMagic && !bytes.Equal(b[len(magic):], want[len(magic):]):
		return &txn.Error{Reason: txn.ErrInvalidArgument, Message: fmt.Sprintf("%s is not an Ordain backup: it does not begin with %s. "+
			"If it was packed, unpack it; if it was copied as text, copy it again as binary", r.name, magic)}
	case n < stampSize:
		return r.incomplete()
	case !bytes.Equal(b, want) || found == 0:
		return r.Corrupt("the checksum of the stamp does not match")
	case found > version:
		newer := &fault.NewerFormat{File: r.name, Format: "backup", Found: found, Supported: version}
		return &txn.Error{Reason: txn.ErrNewerFormat, Message: newer.Error(), Cause: newer}
	}
	return nil
}

func (r *Reader) readFrame() (kind byte, payload []byte, err error) {
	r.start, r.frame = r.info.Bytes, r.frame[:0]
	if err := r.extendFrame(frameHeaderSize); err != nil {
		return 0, nil, err
	}
	size := binary.LittleEndian.Uint32(r.frame[1:])
	if size > maxFrameSize {
		return 0, nil, r.Corrupt("the frame is longer than any can be")
	}
	if err := r.extendFrame(int(size) + checksumSize); err != nil {
		return 0, nil, err
	}
	end := len(r.frame) - checksumSize
	if r.previous = checksum(r.previous, r.frame[:end]); r.previous != binary.LittleEndian.Uint64(r.frame[end:]) {
		return 0, nil, r.Corrupt("the checksum of the frame does not match")
	}
	return r.frame[0], r.frame[frameHeaderSize:end], nil
}

func (r *Reader) extendFrame(size int) error {
	have := len(r.frame)
	r.frame = slices.Grow(r.frame, size)[:have+size]
	n, err := r.read(r.frame[have:])
	if err == nil && n < size {
		return r.incomplete()
	}
	return err
}

// read fills b unless the input ends first, which is no error.
func (r *Reader) read(b []byte) (int, error) {
	n, err := io.ReadFull(r.in, b)
	r.info.Bytes += int64(n)
	if known, ok := errors.AsType[*txn.Error](err); ok {
		return n, known
	}
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return n, nil
	}
	return n, &txn.Error{Reason: txn.ErrStorageFailure, Cause: err,
		Message: fmt.Sprintf("cannot read %s at offset %d: %v. Next: try again, or use another copy", r.name, r.info.Bytes, err)}
}

func (r *Reader) incomplete() error {
	return r.Corrupt(fmt.Sprintf("the backup is incomplete: it stops after %d bytes, before its end", r.info.Bytes))
}

// Corrupt returns the error for a fault in the current frame.
func (r *Reader) Corrupt(cause string) error {
	corruption := &fault.Corruption{File: r.name, Offset: r.start, Cause: cause}
	return &txn.Error{Reason: txn.ErrCorruption, Message: corruption.Error() + ". Next: use another copy, or take a new backup", Cause: corruption}
}
