//go:build !linux

package rig

import "syscall"

// Not every system can pause a process, and here no node runs.
const pauseSignal, resumeSignal = syscall.Signal(0), syscall.Signal(0)

// childAttributes has nothing to add where no node can open a directory.
func childAttributes() *syscall.SysProcAttr { return nil }
