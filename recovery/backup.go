package recovery

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/ordaindb/ordain/internal/engine/backup"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/txn"
)

// BackupInfo describes a backup. It is the same type as ordain.BackupInfo.
type BackupInfo = backup.Info

// Backup writes the database in dir to w, as DB.Backup would once the node had
// recovered. A cluster member's directory must hold every vShard, and gives
// what that member had received.
func Backup(ctx context.Context, dir string, w io.Writer, o Options) (BackupInfo, error) {
	return perform(ctx, o, func(j *job) (BackupInfo, error) {
		e, err := j.loadSound(dir)
		if err != nil {
			return BackupInfo{}, err
		}
		if err := e.requireAllVShards(); err != nil {
			return BackupInfo{}, err
		}
		if err := e.run(); err != nil {
			return BackupInfo{}, err
		}
		c, err := e.cut()
		if err != nil {
			return BackupInfo{}, err
		}
		out := backup.NewWriter(w, c.at, e.vShards)
		if _, err := e.copyRows(&c, out.Add); err != nil {
			return BackupInfo{}, err
		}
		return out.Finish()
	})
}

// RestoreOptions configure Restore.
type RestoreOptions struct {
	// VShards is how many the new database gets: by default as many as the
	// backed-up one had.
	VShards int

	Options
}

// Restore makes a database in dir, which must be empty or not exist, of the
// backup that r holds. If that is damaged or incomplete, nothing is left behind.
// Errors call r by its Name, if it has one as a file does.
func Restore(ctx context.Context, r io.Reader, dir string, o RestoreOptions) (BackupInfo, error) {
	if o.VShards < 0 || o.VShards > cluster.MaxVShards {
		return BackupInfo{}, errs.Newf(txn.ErrInvalidArgument, "%d vShards were asked for, and a database has 1 to %d", o.VShards, cluster.MaxVShards)
	}
	name := "the backup"
	if named, ok := r.(interface{ Name() string }); ok {
		name = named.Name()
	}
	return perform(ctx, o.Options, func(j *job) (BackupInfo, error) {
		in, err := backup.NewReader(r, name)
		if err != nil {
			return BackupInfo{}, err
		}
		if in.Info().VShards > cluster.MaxVShards {
			return BackupInfo{}, in.Corrupt("it names more vShards than a database can have")
		}
		out, err := j.create(dir, cmp.Or(o.VShards, in.Info().VShards), format.Newest)
		if err != nil {
			return BackupInfo{}, err
		}
		err = in.Each(func(row backup.Row) error {
			if err := out.add(row); err != nil || in.Info().Rows%progressRows != 0 {
				return err
			}
			return j.advance(StepRestoring, in.Info().Bytes, 0)
		})
		if errors.Is(err, errBadRow) {
			err = in.Corrupt(err.Error())
		}
		if err != nil {
			return BackupInfo{}, err
		}
		return in.Info(), out.finish(uint64(in.Info().Timestamp))
	})
}

// StepRestoring is the step of Restore that counts the bytes read, whose total
// only the caller can know.
const StepRestoring = "restoring"
