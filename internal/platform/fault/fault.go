// Package fault holds the errors that every stored format reports alike.
package fault

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"syscall"
)

// IsFull reports whether a write failed for want of space: on the disk, or in
// the user's quota of it.
func IsFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

var shortages = []error{syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOBUFS, syscall.EAGAIN}

// IsShortage reports whether an operation did nothing for want of descriptors
// or kernel memory, so that it may be tried again. A failed write or sync never
// counts, whatever its cause: the kernel may have dropped the data.
func IsShortage(err error) bool {
	if err == nil {
		return false
	}
	if failed, ok := errors.AsType[*fs.PathError](err); ok && (failed.Op == "write" || failed.Op == "sync") {
		return false
	}
	return slices.ContainsFunc(shortages, func(shortage error) bool { return errors.Is(err, shortage) })
}

// Corruption reports stored bytes that are not what was written.
type Corruption struct {
	// File is the path of the damaged or missing file.
	File string
	// Offset is where in File the damage was found.
	Offset int64
	// Cause says what is wrong there.
	Cause string
}

func (e *Corruption) Error() string {
	return fmt.Sprintf("%s is damaged at offset %d: %s", e.File, e.Offset, e.Cause)
}

// NewerFormat reports an intact file that a later release wrote.
type NewerFormat struct {
	// File is the path of the file.
	File string
	// Format names the format, such as "WAL segment".
	Format string
	// Found is the file's version, and Supported the newest that this release reads.
	Found, Supported uint32
}

func (e *NewerFormat) Error() string {
	return fmt.Sprintf("%s has %s format version %d, and this release reads up to version %d: use a newer release",
		e.File, e.Format, e.Found, e.Supported)
}

// In returns the error for something in file that passed its checksum and yet
// does not decode: a NewerFormat if err is one, and otherwise a Corruption. It
// returns nil if err is nil.
func In(file, what string, err error) error {
	if err == nil {
		return nil
	}
	if newer, ok := errors.AsType[*NewerFormat](err); ok {
		return &NewerFormat{File: file, Format: newer.Format, Found: newer.Found, Supported: newer.Supported}
	}
	return &Corruption{File: file, Cause: fmt.Sprintf("%s: %v", what, err)}
}
