package vfs

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/internal/platform/uring"
)

type osFile struct {
	backend backend
	path    string
	fd      int
	direct  bool
	whyNot  string
	// countsLinks is false on a file system that gives every file a link count of 0.
	countsLinks bool
	closed      atomic.Bool
	// users counts the calls in progress, and one more until Close.
	users atomic.Int64
}

func (o *osFS) Open(path string, mode Mode) (File, error) {
	flags := unix.O_RDONLY
	if mode&(Write|Create) != 0 {
		flags |= unix.O_RDWR
	}
	if mode&Create != 0 {
		flags |= unix.O_CREAT | unix.O_TRUNC
	}
	f := &osFile{backend: o.backend, path: path}
	f.users.Store(1)
	at := o.pins.locate(path)
	defer at.release()
	if mode&Direct != 0 {
		if err := f.openDirect(at, flags); err != nil {
			return nil, err
		}
	}
	if !f.direct {
		if err := f.open(at, flags); err != nil {
			return nil, err
		}
	}
	f.countsLinks = flags&unix.O_RDWR != 0 && !f.isUnlinked()
	if mode&InPlace != 0 {
		f.avoidCopyOnWrite()
	}
	if mode&Random != 0 {
		_ = unix.Fadvise(f.fd, 0, 0, unix.FADV_RANDOM) // Only advice: reads work without it.
	}
	return f, nil
}

func (f *osFile) open(at location, flags int) (err error) {
	f.fd, err = at.open(flags)
	return pathError("open", f.path, err)
}

// noCopyOnWrite is the kernel's FS_NOCOW_FL.
const noCopyOnWrite = 0x00800000

// avoidCopyOnWrite marks an empty file as "chattr +C" does, which btrfs heeds.
// Any other gets blocks of its own in place of those that it shares with a
// reflink copy, which XFS can do. Where these fail, the file works as it is.
func (f *osFile) avoidCopyOnWrite() {
	size, err := f.Size()
	if err != nil {
		return
	}
	if size > 0 {
		_ = unix.Fallocate(f.fd, unix.FALLOC_FL_UNSHARE_RANGE|unix.FALLOC_FL_KEEP_SIZE, 0, size)
	} else if flags, err := unix.IoctlGetUint32(f.fd, unix.FS_IOC_GETFLAGS); err == nil {
		_ = unix.IoctlSetPointerInt(f.fd, unix.FS_IOC_SETFLAGS, int(flags|noCopyOnWrite))
	}
}

// isUnlinked reports whether the file is known to be in no directory. It asks
// for no timestamps, since the next write would then have to store finer ones.
// It does without unix.Statx, which allocates.
func (f *osFile) isUnlinked() bool {
	var emptyPath byte
	var s unix.Statx_t
	_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(f.fd), uintptr(unsafe.Pointer(&emptyPath)),
		unix.AT_EMPTY_PATH|unix.AT_STATX_DONT_SYNC, unix.STATX_NLINK, uintptr(unsafe.Pointer(&s)), 0)
	return errno == 0 && s.Mask&unix.STATX_NLINK != 0 && s.Nlink == 0
}

// openDirect opens the file and sets direct, or leaves it closed and sets whyNot.
func (f *osFile) openDirect(at location, flags int) error {
	err := f.open(at, flags|unix.O_DIRECT)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EOPNOTSUPP) {
		f.whyNot = fmt.Sprintf("the file system refuses O_DIRECT: %v", errors.Unwrap(err))
		return nil
	} else if err != nil {
		return err
	}
	// Some file systems accept the flag and then ignore it or fail each write.
	var s unix.Statx_t
	if unix.Statx(f.fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &s) == nil && s.Mask&unix.STATX_DIOALIGN != 0 {
		if align := max(s.Dio_offset_align, s.Dio_mem_align); align == 0 || align > BlockSize {
			f.whyNot = fmt.Sprintf("the file system has no O_DIRECT for blocks of %d bytes", BlockSize)
			return pathError("close", f.path, unix.Close(f.fd))
		}
	}
	f.direct = true
	if flags&unix.O_RDWR != 0 {
		markWriter(f.fd)
	}
	return nil
}

// acquire keeps the descriptor open until release.
func (f *osFile) acquire(op string, off int64) error {
	if off < 0 { // The kernel would take -1 as the file's current position.
		return pathError(op, f.path, unix.EINVAL)
	}
	for {
		n := f.users.Load()
		if n == 0 || f.closed.Load() {
			return pathError(op, f.path, fs.ErrClosed)
		}
		if f.users.CompareAndSwap(n, n+1) {
			return nil
		}
	}
}

func (f *osFile) release() {
	if f.users.Add(-1) == 0 {
		_ = unix.Close(f.fd) // Close has returned already: there is nobody to tell.
	}
}

func (f *osFile) Close() error {
	if f.closed.Swap(true) {
		return pathError("close", f.path, fs.ErrClosed)
	}
	if f.users.Add(-1) > 0 {
		return nil
	}
	return pathError("close", f.path, unix.Close(f.fd))
}

func (f *osFile) ReadAt(p []byte, off int64) (int, error) {
	return f.perform("read", uring.Read, p, off)
}

func (f *osFile) WriteAt(p []byte, off int64) (int, error) {
	return f.perform("write", uring.Write, p, off)
}

func (f *osFile) WriteSyncAt(p []byte, off int64) error {
	_, err := f.perform("write", uring.WriteSync, p, off)
	return err
}

func (f *osFile) Sync() error {
	_, err := f.perform("sync", uring.Sync, nil, 0)
	return err
}

func (f *osFile) perform(name string, op uring.Op, p []byte, off int64) (int, error) {
	if err := f.acquire(name, off); err != nil {
		return 0, err
	}
	defer f.release()
	n, err := f.finish(name, f.backend.one(uring.Request{Op: op, FD: f.fd, Buf: p, Off: off}))
	// The kernel syncs a deleted file without complaint, and drops it at its close.
	synced := err == nil && (op == uring.WriteSync || op == uring.Sync)
	if synced && f.countsLinks && f.isUnlinked() {
		return n, pathError(name, f.path, ErrDeleted)
	}
	return n, err
}

// finish takes the outcome of a first attempt, and continues it for as long as
// it was only interrupted or short.
func (f *osFile) finish(name string, q uring.Request) (int, error) {
	for done := 0; ; q = f.backend.one(q) {
		if errors.Is(q.Err, unix.EINTR) || errors.Is(q.Err, unix.EAGAIN) {
			continue
		} else if q.Err != nil {
			return done, pathError(name, f.path, q.Err)
		}
		done += q.N
		q.Buf, q.Off = q.Buf[q.N:], q.Off+int64(q.N)
		switch {
		case len(q.Buf) == 0:
			return done, nil
		// A direct read stops inside a sector only at the end of the file,
		// and could not be continued from there.
		case q.Op == uring.Read && (q.N == 0 || f.direct && q.N%512 != 0):
			return done, io.EOF
		case q.N == 0:
			return done, pathError(name, f.path, io.ErrShortWrite)
		}
	}
}

func (f *osFile) Size() (int64, error) {
	if err := f.acquire("stat", 0); err != nil {
		return 0, err
	}
	defer f.release()
	var s unix.Stat_t
	err := uninterrupted(func() error { return unix.Fstat(f.fd, &s) })
	return s.Size, pathError("stat", f.path, err)
}

func (f *osFile) Direct() (bool, string) { return f.direct, f.whyNot }
