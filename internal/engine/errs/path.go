package errs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/ordaindb/ordain/txn"
)

// ExplainPath explains why dir could not be made or opened, if the fault is in
// the path or its permissions. Any other error it returns as it is.
func ExplainPath(dir string, err error) error {
	invalid := func(format string, args ...any) error {
		return Because(err, Newf(txn.ErrInvalidArgument, format, args...))
	}
	failed, _ := errors.AsType[*fs.PathError](err)
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, fs.ErrExist):
		if link, target, found := danglingLink(dir); found {
			return invalid("%s is a symbolic link to %s, which does not exist. Next: mount or make that directory, or correct the link", link, target)
		}
		if failed != nil && failed.Op == "mkdir" {
			return invalid("%s cannot be made (%v). Next: name a directory whose parent exists and can be written", dir, err)
		}
		return Because(err, NoDatabase(dir))
	case errors.Is(err, syscall.ENOTDIR):
		return invalid("%s holds no database, and cannot: it is not a directory, or lies under a file. Next: name a directory", dir)
	case errors.Is(err, syscall.ELOOP), errors.Is(err, syscall.ENAMETOOLONG), errors.Is(err, syscall.EINVAL):
		return invalid("%v. Next: correct the directory's path", err)
	}
	return explainAccess(err, "")
}

// ExplainOpen is Explain for a start, which a file may have refused for writing.
func ExplainOpen(err error, readOnly bool) error {
	hint := ". To read it without changing it, use Options.ReadOnly, or `ordain get`, `scan` or `export` with --dir"
	if readOnly {
		hint = ""
	}
	return Explain(explainAccess(err, hint))
}

// NoDatabase returns the error for a directory that holds none.
func NoDatabase(dir string) *txn.Error {
	return Newf(txn.ErrInvalidArgument, "%s holds no database: name the directory that has the file NODE", dir)
}

// explainAccess adds the next step to an error that says that a file may not be used.
func explainAccess(err error, hint string) error {
	if _, explained := errors.AsType[*txn.Error](err); explained {
		return err
	}
	switch {
	case errors.Is(err, syscall.EROFS):
		return Because(err, Newf(txn.ErrNotPermitted, "%v. Next: mount it for writing, or copy the directory elsewhere%s", err, hint))
	case errors.Is(err, fs.ErrPermission):
		return Because(err, Newf(txn.ErrNotPermitted, "%v. Next: run as the user who owns the directory, or change its permissions%s", err, hint))
	}
	return err
}

// danglingLink finds the link in path that leads nowhere.
func danglingLink(path string) (link, target string, found bool) {
	for link = filepath.Clean(path); link != filepath.Dir(link); link = filepath.Dir(link) {
		if _, err := os.Stat(link); err == nil {
			break
		}
		if target, err := os.Readlink(link); err == nil {
			return link, target, true
		}
	}
	return "", "", false
}
