package wal

import (
	"errors"
	"io"
	"path/filepath"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// control is the contents of the control file. The file holds it twice, and is
// only ever overwritten, so it can be changed on a full disk.
type control struct {
	salt       uint64
	generation uint64
	// The log is the segments from firstSegment up to, but without, nextSegment.
	firstSegment, nextSegment uint64
	// start leads to the oldest batch.
	start link
	// Every batch from runStart on was written in this run. One of an earlier
	// run was dropped by recovery, and must stay dropped.
	run      uint64
	runStart Position
	// The log was acknowledged up to durable, which is in durableSegment.
	durable        Position
	durableSegment uint64
	// sealed is 1 if the log was closed, and so ends at durable.
	sealed uint64
}

func (c *control) fields() []*uint64 {
	return []*uint64{
		&c.salt, &c.generation, &c.firstSegment, &c.nextSegment, (*uint64)(&c.start.next), &c.start.hash,
		&c.run, (*uint64)(&c.runStart), (*uint64)(&c.durable), &c.durableSegment, &c.sealed,
	}
}

func (c *control) encode() []byte {
	var values []uint64
	for _, field := range c.fields() {
		values = append(values, *field)
	}
	return frame(controlMagic, values...)
}

func decodeControl(block []byte, path string) (c control, err error) {
	err = unframe(block, controlMagic, path, "WAL control", c.fields()...)
	if err == nil && (c.firstSegment > c.nextSegment || c.start.next == 0) {
		err = errBadFrame
	}
	return c, err
}

// admits reports whether a batch can be part of the log at all.
func (c *control) admits(h *batchHeader) bool {
	return h.last() < c.runStart || uint64(h.run) == c.run
}

func controlPath(dir string) string { return filepath.Join(dir, controlName) }

// createControl founds a log with no segment. No segment file ever exists
// without a control file, so the lack of one is always damage.
func createControl(fs vfs.FS, dir string, salt uint64) error {
	c := control{salt: salt, firstSegment: 1, nextSegment: 1, start: link{next: 1}, runStart: 1}
	block := c.encode()
	return vfs.ReplaceFileWith(fs, controlPath(dir), append(block, block...), vfs.InPlace)
}

// readControl returns the newer of the intact copies, and which are intact.
func readControl(fs vfs.FS, dir string) (newest control, intact [2]bool, err error) {
	path := controlPath(dir)
	file, err := fs.Open(path, vfs.Direct)
	if err != nil {
		return newest, intact, err
	}
	defer file.Close()
	blocks := vfs.Aligned(2 * blockSize)
	n, err := file.ReadAt(blocks, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return newest, intact, err
	}
	for i := range intact {
		c, err := decodeControl(blocks[i*blockSize:][:blockSize], path)
		if intact[i] = err == nil; intact[i] && c.generation >= newest.generation {
			newest = c
		} else if err != nil && !errors.Is(err, errBadFrame) {
			return newest, intact, err
		}
	}
	switch {
	case n < len(blocks):
		err = &CorruptionError{File: path, Offset: int64(n), Cause: "the control file is cut short"}
	case !intact[0] && !intact[1]:
		err = &CorruptionError{File: path, Cause: "neither copy of the control block is intact"}
	}
	return newest, intact, err
}

// writeControl overwrites one copy after the other, beginning with firstCopy,
// so that a power cut can tear only one. Nothing depends on the change until
// both have it, so that the loss of either is harmless.
func writeControl(file vfs.File, c *control, firstCopy int64) error {
	block := c.encode()
	if err := file.WriteSyncAt(block, firstCopy*blockSize); err != nil {
		return err
	}
	return file.WriteSyncAt(block, (1-firstCopy)*blockSize)
}
