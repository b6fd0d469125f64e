package vfs

import (
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	lateWriteWait = 10 * time.Second
	lateWritePoll = 2 * time.Millisecond
)

func (o *osFS) Lock(dir string) (io.Closer, error) {
	d, err := o.openDir(dir)
	if err != nil {
		return nil, err
	}
	err = uninterrupted(func() error { return unix.Flock(int(d.Fd()), unix.LOCK_EX|unix.LOCK_NB) })
	if err == nil {
		err = awaitLateWrites(d)
	}
	if errors.Is(err, unix.EWOULDBLOCK) {
		err = ErrLocked
	}
	if err != nil {
		return nil, errors.Join(pathError("lock", dir, err), d.Close())
	}
	return dirLock{o.pins.add(d)}, nil
}

type dirLock struct{ *pin }

// Close unlocks explicitly: a child between fork and exec shares the
// descriptor, and would keep the lock for that long.
func (l dirLock) Close() error {
	err := unix.Flock(int(l.dir.Fd()), unix.LOCK_UN)
	return errors.Join(l.pin.Close(), pathError("unlock", l.path, err))
}

// A direct write that was submitted to io_uring outlives a killed process, and
// its lock on the directory. It could land on top of what the next process has
// acknowledged. But the write keeps its file open, and with that a lock on the
// file: markWriter takes one, and awaitLateWrites waits until all are gone.
func markWriter(fd int) {
	_ = unix.Flock(fd, unix.LOCK_SH|unix.LOCK_NB) // Where flock fails, so does Lock.
}

func awaitLateWrites(dir *os.File) error {
	names, err := dir.Readdirnames(0)
	if err != nil {
		return err
	}
	deadline := time.Now().Add(lateWriteWait)
	for _, name := range names {
		at := location{dirFD: int(dir.Fd()), name: name}
		if kind, err := at.kind(unix.AT_SYMLINK_NOFOLLOW); err == nil && kind != unix.S_IFREG {
			continue
		}
		fd, err := at.open(unix.O_RDONLY)
		if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EACCES) {
			continue // Not a file of ours.
		} else if err != nil {
			return err
		}
		for {
			err = unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB)
			if !errors.Is(err, unix.EWOULDBLOCK) || time.Now().After(deadline) {
				break
			}
			time.Sleep(lateWritePoll)
		}
		if err := errors.Join(err, unix.Flock(fd, unix.LOCK_UN), unix.Close(fd)); err != nil {
			return err
		}
	}
	return nil
}
