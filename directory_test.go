package ordain_test

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/recovery"
	"github.com/ordaindb/ordain/txn"
)

func TestABadPathIsNoBrokenDisk(t *testing.T) {
	f, work := open(t, ordain.Options{}), t.TempDir()
	var backup bytes.Buffer
	_, err := f.db.Backup(f.ctx, &backup)
	dangling, loop, file := filepath.Join(work, "dangling"), filepath.Join(work, "loop"), filepath.Join(work, "file")
	f.must(errors.Join(err, os.Symlink("unmounted", dangling), os.Symlink("loop", loop), os.WriteFile(file, nil, 0o644)))

	for dir, cause := range map[string]string{
		dangling:                      dangling + " is a symbolic link to unmounted",
		dangling + "/":                dangling + " is a symbolic link to unmounted",
		filepath.Join(dangling, "db"): dangling + " is a symbolic link to unmounted",
		file:                          "not a directory",
		filepath.Join(file, "db"):     "under a file",
		loop:                          syscall.ELOOP.Error(),
		filepath.Join(work, strings.Repeat("n", 300)): syscall.ENAMETOOLONG.Error(),
	} {
		_, opening := ordain.Open(dir, ordain.Options{})
		_, reading := ordain.Open(dir, ordain.Options{ReadOnly: true})
		_, checking := recovery.Check(f.ctx, dir, recovery.Options{})
		_, restoring := recovery.Restore(f.ctx, bytes.NewReader(backup.Bytes()), dir, recovery.RestoreOptions{})
		for _, err := range []error{opening, reading, checking, restoring} {
			message := f.fails(err, txn.ErrInvalidArgument).Message
			f.check(strings.Contains(message, cause) && strings.Contains(message, "Next:"), "%q lacks %q or a next step", message, cause)
		}
	}
	left, err := os.ReadDir(work)
	f.check(err == nil && len(left) == 3, "the refusals left %v (%v)", left, err)
	openIn(t, filepath.Join(work, "missing", "parents"), ordain.Options{}).holds("")
}

func TestANewDatabaseAmongOtherFilesIsNoted(t *testing.T) {
	for name, wantNote := range map[string]bool{"holiday.jpg": true, "lost+found": false} {
		dir := t.TempDir()
		if err := os.Mkdir(filepath.Join(dir, name), 0o755); err != nil {
			t.Fatal(err)
		}
		for _, isNew := range []bool{true, false} {
			var log bytes.Buffer
			f := openIn(t, dir, ordain.Options{Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn}))})
			f.must(f.db.Close())
			f.check(strings.Contains(log.String(), name) == (wantNote && isNew), "beside %s, the log has %q", name, &log)
		}
	}
}
