//go:build !linux

package vfs

import (
	"errors"
	"fmt"
	"runtime"
)

// NewOS fails: the real file system is only supported on Linux.
func NewOS(string) (FS, error) {
	return nil, fmt.Errorf("the storage engine needs Linux, and this is %s: %w", runtime.GOOS, errors.ErrUnsupported)
}
