package child

import (
	"cmp"
	"os/exec"
	"syscall"
)

// tie has the child killed if this process dies, and keeps a terminal's
// interrupt from it, so that this process ends it in order.
func tie(cmd *exec.Cmd) {
	cmd.SysProcAttr = cmp.Or(cmd.SysProcAttr, &syscall.SysProcAttr{})
	cmd.SysProcAttr.Setpgid, cmd.SysProcAttr.Pdeathsig = true, syscall.SIGKILL
}
