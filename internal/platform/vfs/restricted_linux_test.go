package vfs_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// restrictionVariable tells a child test process what to deny itself.
const restrictionVariable = "VFS_TEST_RESTRICTION"

var restrictions = map[string]func(){
	"setup forbidden":  func() { deny(unix.SYS_IO_URING_SETUP, 0, unix.EPERM) },
	"setup absent":     func() { deny(unix.SYS_IO_URING_SETUP, 0, unix.ENOSYS) },
	"enter forbidden":  func() { deny(unix.SYS_IO_URING_ENTER, 0, unix.EPERM) },
	"enter short":      func() {}, // TestBackendReport does that, once it has a ring.
	"pwritev2 absent":  func() { deny(unix.SYS_PWRITEV2, 0, unix.ENOSYS) },
	"O_DIRECT refused": func() { deny(unix.SYS_OPENAT, unix.O_DIRECT, unix.EINVAL) },
	"no locked memory": func() {
		check(unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{}))
		// A privileged process is exempt from the limit. Capabilities belong to a thread.
		runtime.LockOSThread()
		check(unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &new([2]unix.CapUserData)[0]))
	},
}

// deny makes a system call fail in this process: always, or if its third argument has flag.
func deny(call, flag uint32, errno unix.Errno) {
	const load, numberOffset = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, 0
	flagOffset := uint32(32)
	if binary.NativeEndian.Uint16([]byte{0, 1}) == 1 {
		flagOffset += 4
	}
	filter := []unix.SockFilter{
		{Code: load, K: numberOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: call, Jf: 4},
		{Code: load, K: flagOffset},
		{Code: unix.BPF_ALU | unix.BPF_AND, K: flag},
		{Code: unix.BPF_JMP | unix.BPF_JEQ, K: flag, Jf: 1},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(errno)},
		{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW},
	}
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	check(unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	_, _, failure := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program)))
	if failure != 0 {
		panic(failure)
	}
}

func TestRestrictedProcesses(t *testing.T) {
	for name := range restrictions {
		t.Run(name, func(t *testing.T) {
			child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=2m", "-test.run=^(TestBackendReport|TestConformance)")
			child.Env = append(os.Environ(), restrictionVariable+"="+name)
			output, err := child.CombinedOutput()
			if err != nil || !bytes.Contains(output, []byte("--- PASS: TestBackendReport")) {
				t.Fatalf("%v\n%s", err, output)
			}
			t.Logf("%s", regexp.MustCompile("reported:.*").Find(output))
		})
	}
}

func TestMain(m *testing.M) {
	if restrict := restrictions[os.Getenv(restrictionVariable)]; restrict != nil {
		restrict()
	}
	m.Run()
}

func TestBackendReport(t *testing.T) {
	restriction := os.Getenv(restrictionVariable)
	if restriction == "no locked memory" {
		restrictions[restriction]() // Again, for this test's thread.
	}
	disk := must(vfs.NewOS("auto"))
	defer disk.Close()
	info := disk.Describe()
	f := must(disk.Open(filepath.Join(t.TempDir(), "f"), vfs.Create|vfs.Direct))
	defer f.Close()
	direct, whyNot := f.Direct()
	t.Logf("reported: %+v, direct %v %q", info, direct, whyNot)
	check(f.WriteSyncAt(noise(1, block), 0))

	// Whether a ring counts as locked memory depends on the kernel, and whether
	// io_uring is allowed at all on the host. The report must agree with the fact.
	forced, err := vfs.NewOS("uring")
	if err == nil {
		check(forced.Close())
		if info != (vfs.Info{Backend: "io_uring"}) {
			t.Errorf("io_uring works, and auto chose %+v", info)
		}
	} else if info.Backend != "sync" || info.Fallback == "" || !strings.Contains(err.Error(), info.Fallback) {
		t.Errorf("io_uring fails with %q, and auto chose %+v", err, info)
	}
	switch restriction {
	case "setup forbidden":
		wantError(t, "uring", err, unix.EPERM)
	case "setup absent":
		wantError(t, "uring", err, unix.ENOSYS)
	case "enter forbidden":
		if err == nil {
			t.Error("the probe missed that io_uring_enter is forbidden")
		}
	case "enter short":
		deny(unix.SYS_IO_URING_ENTER, 0, unix.EAGAIN)
		check(f.WriteSyncAt(noise(2, block), 0))
		got := vfs.Aligned(block)
		if must(f.ReadAt(got, 0)); !bytes.Equal(got, noise(2, block)) {
			t.Error("a write that the ring refused is lost")
		}
	case "O_DIRECT refused":
		if direct || !strings.Contains(whyNot, "O_DIRECT") {
			t.Errorf("direct is %v, and the reason against it %q", direct, whyNot)
		}
	}
}

// harass sends signals to every thread, ends threads and runs the collector.
func harass(stop <-chan struct{}) {
	for round := 0; ; round++ {
		select {
		case <-stop:
			return
		case <-time.After(100 * time.Microsecond):
		}
		for _, thread := range must(os.ReadDir("/proc/self/task")) {
			var id int
			must(fmt.Sscan(thread.Name(), &id))
			_ = unix.Tgkill(os.Getpid(), id, unix.SIGURG) // The thread may have ended.
		}
		go runtime.LockOSThread() // Its thread ends with it.
		if round%8 == 0 {
			runtime.GC()
		}
	}
}

func TestSignalsExitingThreadsAndCollections(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(5))
	stop := make(chan struct{})
	var harasser sync.WaitGroup
	harasser.Go(func() { harass(stop) })
	defer harasser.Wait()
	defer close(stop)
	eachFS(t, func(t *testing.T, disk vfs.FS, dir string) {
		var workers sync.WaitGroup
		for w := range 48 { // More than there are rings.
			workers.Go(func() {
				runtime.LockOSThread()
				f := must(disk.Open(filepath.Join(dir, fmt.Sprint(w)), vfs.Create|vfs.Direct*vfs.Mode(w%2)))
				defer f.Close()
				for i := range 12 {
					check(f.WriteSyncAt(noise(byte(w+i), 8*block), 0))
					reads := make([]vfs.Read, 8)
					for j := range reads {
						reads[j] = vfs.Read{File: f, Buf: vfs.Aligned(block), Off: int64(j * block)}
					}
					disk.ReadBatch(reads)
					want := noise(byte(w+i), 8*block)
					for _, r := range reads {
						if r.Err != nil || !bytes.Equal(r.Buf, want[r.Off:][:block]) {
							t.Errorf("worker %d read wrong bytes, with error %v", w, r.Err)
						}
					}
				}
			})
		}
		workers.Wait()
	})
}

func TestLockWaitsForTheLastHoldersWrites(t *testing.T) {
	disk, dir := must(vfs.NewOS("auto")), t.TempDir()
	defer disk.Close()
	// An open descriptor stands in for the reference that a write in flight holds.
	f := must(disk.Open(filepath.Join(dir, "f"), vfs.Create|vfs.Direct))
	direct, _ := f.Direct()
	closing := make(chan struct{})
	time.AfterFunc(50*time.Millisecond, func() {
		close(closing)
		check(f.Close())
	})
	lock := must(disk.Lock(dir))
	select {
	case <-closing:
	default:
		if direct {
			t.Error("locked while a direct write could still land")
		}
	}
	<-closing
	check(lock.Close())
}
