package main

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// The magic numbers of Linux's file systems that live in memory.
const (
	tmpfsMagic = 0x01021994
	ramfsMagic = 0x858458f6
)

// scratchParent finds a place for a benchmark's files. In memory a sync costs
// nothing, and the figures would mean nothing.
func scratchParent() (string, error) {
	for _, dir := range []string{os.TempDir(), "/var/tmp", "."} {
		var fs unix.Statfs_t
		if unix.Statfs(dir, &fs) != nil || unix.Access(dir, unix.W_OK) != nil {
			continue
		}
		if kind := uint32(fs.Type); kind != tmpfsMagic && kind != ramfsMagic {
			return dir, nil
		}
	}
	return "", errors.New("found no writable temporary directory on a disk; give --dir")
}

func makeScratchDir() (string, error) {
	parent, err := scratchParent()
	if err != nil {
		return "", err
	}
	return os.MkdirTemp(parent, "ordain-bench-")
}
