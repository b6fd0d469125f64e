package child

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
)

// EachFile visits the regular files under dir whose names end in suffix. A
// running database may remove one at any moment, which is no error.
func EachFile(dir, suffix string, visit func(path string, entry fs.DirEntry) error) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && strings.HasSuffix(path, suffix) {
			err = visit(path, entry)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

// SizeOf adds up the sizes of the files under dir.
func SizeOf(dir string) (size int64, err error) {
	err = EachFile(dir, "", func(_ string, entry fs.DirEntry) error {
		info, err := entry.Info()
		if err == nil {
			size += info.Size()
		}
		return err
	})
	return size, err
}
