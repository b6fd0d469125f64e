package lsm

import (
	"encoding/binary"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/platform/fault"
)

// stampSize is the length of a stamp: magic, version and their checksum. The
// checksum tells a newer format from a damaged version number.
const stampSize = 16

// format is one of the things that the package writes.
type format struct {
	name    string
	magic   string
	version uint32
}

var (
	manifestFormat = format{"LSM manifest", "ORDLSMMF", 1}
	tableFormat    = format{"LSM table", "ORDLSMTB", 1}
	imageFormat    = format{"LSM image", "ORDLSMIM", 1}
)

func (f format) appendStamp(b []byte) []byte {
	start := len(b)
	b = binary.LittleEndian.AppendUint32(append(b, f.magic...), f.version)
	return binary.LittleEndian.AppendUint32(b, uint32(xxhash.Sum64(b[start:])))
}

// checkStamp verifies the stamp that starts b, which was read at offset in file.
func (f format) checkStamp(b []byte, file string, offset int64) error {
	if len(b) < stampSize || string(b[:8]) != f.magic ||
		binary.LittleEndian.Uint32(b[12:]) != uint32(xxhash.Sum64(b[:12])) {
		return &fault.Corruption{File: file, Offset: offset, Cause: "the bytes that mark it as an " + f.name + " are not valid"}
	}
	if found := binary.LittleEndian.Uint32(b[8:]); found > f.version {
		return &fault.NewerFormat{File: file, Format: f.name, Found: found, Supported: f.version}
	}
	return nil
}

// decoder consumes a buffer. Once it has met something malformed it is bad,
// and what it returns means nothing.
type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) uvarint() uint64 {
	if len(d.rest) > 0 && d.rest[0] < 0x80 {
		x := d.rest[0]
		d.rest = d.rest[1:]
		return uint64(x)
	}
	x, n := binary.Uvarint(d.rest)
	if n <= 0 || d.rest[n-1] == 0 {
		d.rest, d.bad = nil, true
		return 0
	}
	d.rest = d.rest[n:]
	return x
}

// size reads a count of bytes or things, small enough to be summed safely.
func (d *decoder) size() int64 {
	x := d.uvarint()
	if x >= 1<<40 {
		d.bad = true
		return 0
	}
	return int64(x)
}

func (d *decoder) take(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.rest, d.bad = nil, true
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) bytes() []byte { return d.take(d.uvarint()) }

func appendBytes(dst, b []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}

func appendUvarints[T int64 | uint64](dst []byte, values ...T) []byte {
	for _, x := range values {
		dst = binary.AppendUvarint(dst, uint64(x))
	}
	return dst
}
