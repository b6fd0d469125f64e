package memfs

import (
	"errors"
	"io/fs"
)

// ErrSkip, returned by a hook, makes the operation do nothing and report
// success. That plants a forgotten sync. OpOpen, OpCreate, OpRead and OpList
// have a result to give, so they go ahead.
var ErrSkip = errors.New("memfs: skip the operation")

// OpKind is the kind of an operation.
type OpKind uint8

// The operations that a hook sees. WriteSyncAt is an OpWrite, then an OpSync
// of the same range. Sync is an OpSync with no range.
const (
	OpOpen OpKind = iota
	OpCreate
	OpRead
	OpWrite
	OpSync
	OpSyncDir
	OpRename
	OpRemove
	OpMkdir
	OpList
)

func (k OpKind) String() string {
	return [...]string{"open", "create", "read", "write", "sync", "syncdir", "rename", "remove", "mkdir", "list"}[k]
}

// Changes reports whether the operation changes what the disk holds.
func (k OpKind) Changes() bool { return k != OpOpen && k != OpRead && k != OpList }

// Opens reports whether the operation needs a new descriptor on a real system.
func (k OpKind) Opens() bool { return k == OpOpen || k == OpCreate || k == OpList || k == OpSyncDir }

// Op is an operation that is about to happen.
type Op struct {
	Kind OpKind
	// Path is the name that the file was opened by, or the new name in a rename.
	Path string
	Off  int64
	Len  int
}

// SetHook has hook called before every operation, with no lock held, so it may
// block or call Crash. An error that it returns fails the operation. A failed
// write writes nothing. A failed sync leaves its data readable, but no later
// sync makes that data durable unless it is written again.
func (f *FS) SetHook(hook func(Op) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.hook = hook
}

func (f *FS) ask(op Op) error {
	f.mu.Lock()
	hook := f.hook
	f.mu.Unlock()
	if hook == nil {
		return nil
	}
	return hook(op)
}

// do runs action under the lock, if the hook lets it.
func (f *FS) do(op Op, action func() error) error {
	err := f.ask(op)
	if errors.Is(err, ErrSkip) {
		if k := op.Kind; k != OpOpen && k != OpCreate && k != OpRead && k != OpList {
			return nil
		}
		err = nil
	}
	if err == nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		err = action()
	}
	return pathError(op.Kind.String(), op.Path, err)
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
