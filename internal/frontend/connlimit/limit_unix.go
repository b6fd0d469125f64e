//go:build unix

package connlimit

import "syscall"

func descriptorLimit() int {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return usualDescriptorLimit
	}
	return int(min(limit.Cur, 1<<30))
}
