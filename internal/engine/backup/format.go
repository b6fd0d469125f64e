package backup

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

const (
	magic     = "ORDAINBK"
	version   = 1
	stampSize = 16

	frameHeaderSize = 5
	checksumSize    = 8
	// A frame is closed once its rows take frameTarget bytes.
	frameTarget = 1 << 20
	// maxFrameSize bounds a payload, compressed or not. It has room for the
	// largest row on top of frameTarget.
	maxFrameSize = 10 << 20
)

// The kinds of frame.
const (
	headFrame = 'H'
	rowsFrame = 'R'
	endFrame  = 'E'
)

// Info describes a backup.
type Info struct {
	// Timestamp is the moment that it holds.
	Timestamp txn.Timestamp `json:"timestamp,string"`
	// VShards is how many the database had.
	VShards int `json:"vshards"`
	// Rows counts the keys of all tenants, and the records that make
	// transactions run at most once.
	Rows int64 `json:"rows"`
	// Bytes is its size.
	Bytes int64 `json:"bytes"`
}

// Row is a stored key and its live version.
type Row struct {
	Key, Data          []byte
	Timestamp, Expires uint64
	Position           uint32
}

func (r *Row) appendTo(b []byte) []byte {
	b = wire.Uint(wire.Fixed(wire.Bytes(b, r.Key), r.Timestamp), r.Position)
	return wire.Bytes(wire.Uint(b, r.Expires), r.Data)
}

func readRow(in *wire.Reader) Row {
	return Row{Key: in.Bytes(), Timestamp: in.Fixed(), Position: in.Uint32(), Expires: in.Uint64(), Data: in.Bytes()}
}

func stamp(version uint32) []byte {
	b := binary.LittleEndian.AppendUint32([]byte(magic), version)
	return binary.LittleEndian.AppendUint32(b, uint32(xxhash.Sum64(b)))
}

// checksum returns that of a frame, given that of the frame before.
func checksum(previous uint64, frame []byte) uint64 {
	hash := xxhash.NewWithSeed(previous)
	_, _ = hash.Write(frame) // It cannot fail.
	return hash.Sum64()
}
