//go:build !linux

package child

import "os/exec"

// tie does nothing: only Linux can end a child with its parent.
func tie(*exec.Cmd) {}
