package rig

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// clockTick is the unit of the times in /proc, on every Linux architecture.
const clockTick = 10 * time.Millisecond

// Usage is what a running node has used since it started.
type Usage struct {
	CPU time.Duration
	// DiskBytes is the size of the files in its directory.
	DiskBytes int64
}

// Usage reads the kernel's accounts of the node.
func (n *Node) Usage() (u Usage, err error) {
	if n.process == nil {
		return u, fmt.Errorf("%s is not running", n)
	}
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", n.process.cmd.Process.Pid))
	if err != nil {
		return u, err
	}
	// The program's name, in parentheses, may hold spaces.
	const userTime, systemTime = 11, 12
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	for _, field := range fields[userTime : systemTime+1] {
		ticks, err := strconv.Atoi(field)
		if err != nil {
			return u, err
		}
		u.CPU += time.Duration(ticks) * clockTick
	}
	err = filepath.WalkDir(n.Dir, func(_ string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err == nil && info.Mode().IsRegular() {
			u.DiskBytes += info.Size()
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
	return u, err
}
