//go:build !linux

package lsm

// defaultOpenFiles has no limit to ask for where no store can be opened.
func defaultOpenFiles() int { return 64 }
