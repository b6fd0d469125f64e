package sim

import (
	"fmt"
	"path"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// The kinds of thing that carry a format version.
const (
	nodeFile   = "NODE file"
	raftRecord = "Raft record"
	logEntry   = "log entry"
	subBatch   = "sub-batch"
	checkpoint = "checkpoint"
)

// versions has the highest format version that was seen on each kind of thing.
// It reads the bytes that the first release would, and not what a node claims.
type versions map[string]format.Version

func (v versions) see(kind string, version byte) { v[kind] = max(v[kind], format.Version(version)) }

// beyondFirst returns the kinds that the first release could not read.
func (v versions) beyondFirst() (kinds []string) {
	for _, kind := range []string{nodeFile, raftRecord, logEntry, subBatch, checkpoint} {
		if v[kind] > format.V1 {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}

func (v versions) seeFrame(frame []byte) {
	// The entries of other Raft messages, such as a ReadIndex, are not log entries.
	if m, _ := raftMessageIn(frame); m.GetType() == pb.MsgApp {
		v.seeEntries(m.Entries)
	} else if _, kind, body := envelopeIn(frame); kind == calvinMessages {
		in := wire.NewReader(body)
		v.seeMessages(calvin.ReadMessages(&in))
	}
}

func (v versions) seeEntries(entries []*pb.Entry) {
	for _, e := range entries {
		if e.GetType() != pb.EntryNormal || len(e.GetData()) == 0 {
			continue
		}
		v.see(logEntry, e.GetData()[0])
		if entry, err := calvin.DecodeEntry(e.GetData()); err == nil {
			v.seeMessages(entry.Messages)
		}
	}
}

func (v versions) seeMessages(messages []calvin.Message) {
	for _, m := range messages {
		// From version 2, a sub-batch starts with a 0 and its version.
		if m.From == calvin.SequencerID && m.Body[0] == 0 {
			v.see(subBatch, max(m.Body[1], byte(format.V2)))
		}
	}
}

// seeDisk reads a disk that no node is using, and that nobody has tampered with.
func (v versions) seeDisk(disk *memfs.FS) error {
	id, err := datadir.Read(disk, Dir)
	if err != nil {
		return err
	}
	v.see(nodeFile, byte(id.Format()))
	for _, r := range id.Replicas {
		if err := v.seeStore(disk, datadir.Store(Dir, r.Group)); err != nil {
			return err
		}
	}
	if len(id.Replicas) == 0 {
		return nil
	}
	_, err = wal.Inspect(datadir.WAL(Dir), wal.Options{FS: disk}, wal.Visitor{Batch: v.seeBatch})
	return err
}

func (v versions) seeBatch(_ wal.BatchInfo, records []wal.Record) error {
	for _, stored := range records {
		record, err := raftlog.DecodeRecord(stored.Data)
		if err != nil {
			return err
		}
		v.see(raftRecord, stored.Data[0])
		v.seeEntries(record.Entries)
	}
	return nil
}

func (v versions) seeStore(disk *memfs.FS, folder string) error {
	store, err := lsm.Open(folder, lsm.Options{FS: disk, ReadOnly: true})
	if err != nil {
		return fmt.Errorf("%s: %w", path.Base(folder), err)
	}
	defer store.Close()
	stored := store.State()
	if stored == nil {
		return nil
	}
	state, err := vshard.DecodeState(folder, stored)
	if err != nil {
		return err
	}
	v.see(checkpoint, stored[0])
	v.see(checkpoint, state.Machine.AppendState(nil)[0])
	return nil
}
