package ordain

import (
	"context"
	"io"

	"github.com/ordaindb/ordain/internal/engine/backup"
)

// BackupInfo describes a backup.
type BackupInfo = backup.Info

// Backup writes the whole database to w as of one timestamp, which covers every
// transaction that was acknowledged before the call. Writers go on meanwhile, and
// it slows down for them. recovery.Restore makes a database of it, and refuses
// what a failed call wrote.
func (db *DB) Backup(ctx context.Context, w io.Writer) (BackupInfo, error) {
	snapshot, err := db.node().Snapshot(ctx)
	if err != nil {
		return BackupInfo{}, err
	}
	defer snapshot.Close()
	out := backup.NewWriter(w, snapshot.At(), snapshot.VShards())
	for row, err := range snapshot.BulkRows(ctx) {
		if err == nil {
			err = out.Add(backup.Row{Key: row.Key, Data: row.Data, Timestamp: row.Timestamp, Expires: row.Expires, Position: row.Position})
		}
		if err != nil {
			return BackupInfo{}, err
		}
	}
	return out.Finish()
}
