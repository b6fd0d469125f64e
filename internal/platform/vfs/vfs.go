package vfs

import (
	"errors"
	"io"
)

// BlockSize is the alignment of offsets, lengths and buffers in a file opened
// with Direct.
const BlockSize = 4096

// ErrLocked reports that a directory is in use by another opener.
var ErrLocked = errors.New("directory is in use")

// ErrDeleted fails the sync of a file that is no longer in any directory.
var ErrDeleted = errors.New("the file was deleted, or moved to another file system, while it was in use")

// Mode says how a file is opened. The zero Mode is read-only and buffered.
type Mode uint8

const (
	// Write opens the file for reading and writing.
	Write Mode = 1 << iota
	// Create makes the file, or empties it if it exists. It implies Write.
	Create
	// Direct bypasses the page cache where the file system allows that.
	// Callers align their I/O either way.
	Direct
	// Random turns the kernel's read-ahead off.
	Random
	// InPlace is for a file that is overwritten. It asks a copy-on-write file
	// system to do that where the bytes are, which then needs no free space.
	InPlace
	// NoWait makes a Patient return a shortage at once. It is for a caller that
	// holds other descriptors, and can go on without this one.
	NoWait
)

// FS is a file system. All methods block and are safe for concurrent use.
//
// A name that was created, renamed or removed survives a power cut only after
// SyncDir on its directory. Errors name the file and match fs.ErrNotExist and
// syscall.ENOSPC through errors.Is. A failed write or sync, of a directory too,
// is an *fs.PathError whose Op is "write" or "sync".
type FS interface {
	Open(path string, mode Mode) (File, error)
	Remove(path string) error
	// Rename atomically replaces newPath, a file in the same directory.
	Rename(oldPath, newPath string) error
	// MkdirAll makes path and its missing parents, and makes their names durable.
	MkdirAll(path string) error
	// List returns the names in dir, sorted.
	List(dir string) ([]string, error)
	SyncDir(dir string) error
	// Pin makes dir, and every path beneath it, mean the directory that is there
	// now, until Close: whatever is renamed, relinked or made the working directory.
	Pin(dir string) (io.Closer, error)
	// Lock pins and claims dir without changing it, until Close or the end of the
	// process. It fails with ErrLocked if dir is claimed already.
	Lock(dir string) (io.Closer, error)
	// Free returns the bytes that can still be written under dir.
	Free(dir string) (int64, error)
	// ReadBatch performs all the reads, at once where the back end can, and
	// sets the Err of each.
	ReadBatch(reads []Read)
	// Describe reports the back end in use.
	Describe() Info
	// Close releases the back end. Files must be closed first.
	Close() error
}

// File is an open file. Reads and writes are complete or fail: a short write
// is continued, and a read past the end returns what there is with io.EOF.
type File interface {
	io.ReaderAt
	// WriteAt is durable only after Sync.
	io.WriterAt
	// WriteSyncAt returns once p, and no other write, is durable.
	WriteSyncAt(p []byte, off int64) error
	// Sync makes the file's data and size durable.
	Sync() error
	Size() (int64, error)
	// Direct reports whether the file bypasses the page cache and, if that
	// was asked for and refused, why not.
	Direct() (on bool, whyNot string)
	Close() error
}

// Read is one read of a batch. It fills Buf or sets Err.
type Read struct {
	File File
	Buf  []byte
	Off  int64
	Err  error
}

// Info describes a back end.
type Info struct {
	// Backend is "io_uring", "sync" or "memory".
	Backend string
	// Fallback says why io_uring is not in use, if it was tried.
	Fallback string
}
