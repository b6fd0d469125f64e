//go:build !linux

package rig

import "syscall"

// childAttributes has nothing to add where no node can open a directory.
func childAttributes() *syscall.SysProcAttr { return nil }
