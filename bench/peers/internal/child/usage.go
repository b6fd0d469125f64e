package child

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Usage is what a running process has used since it started.
type Usage struct {
	CPU time.Duration
	// Resident is its memory now, and PeakResident the most that it had.
	Resident, PeakResident int64
	// DiskRead and DiskWritten are the bytes that it has made the disk move.
	DiskRead, DiskWritten int64
}

// UsageOf reads the accounts of the process with that id.
func UsageOf(pid int) (u Usage, err error) {
	var texts [3]string
	for i, name := range []string{"stat", "status", "io"} {
		data, err := os.ReadFile(filepath.Join("/proc", strconv.Itoa(pid), name))
		if err != nil {
			return u, err
		}
		texts[i] = string(data)
	}
	// The fields after the program's name start with the third. Times are in
	// hundredths of a second.
	var user, system time.Duration
	stat := strings.Fields(texts[0][strings.LastIndexByte(texts[0], ')')+1:])
	if _, err := fmt.Sscan(strings.Join(stat[14-3:], " "), &user, &system); err != nil {
		return u, fmt.Errorf("the CPU time of process %d: %w", pid, err)
	}
	for name, field := range map[string]*int64{"VmRSS": &u.Resident, "VmHWM": &u.PeakResident, "read_bytes": &u.DiskRead, "write_bytes": &u.DiskWritten} {
		_, rest, _ := strings.Cut(texts[1]+texts[2], "\n"+name+":")
		if _, err := fmt.Sscan(rest, field); err != nil {
			return u, fmt.Errorf("%s of process %d: %w", name, pid, err)
		}
	}
	u.CPU, u.Resident, u.PeakResident = (user+system)*10*time.Millisecond, u.Resident<<10, u.PeakResident<<10
	return u, nil
}
