package main

import (
	"errors"
	"os"
)

// scratchParent finds a place for a benchmark's files. In memory a sync costs
// nothing, and the figures would mean nothing.
func scratchParent() (string, error) {
	for _, dir := range []string{os.TempDir(), "/var/tmp", "."} {
		if isWritableDisk(dir) {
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
