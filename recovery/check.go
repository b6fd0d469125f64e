package recovery

import (
	"context"
	"errors"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/wal"
)

// Report is what Verify or Check found.
type Report struct {
	Log    LogReport     `json:"log"`
	Stores []StoreReport `json:"stores,omitempty"`
	// Damage is empty if all is sound. A torn tail is no damage.
	Damage []Damage `json:"damage,omitempty"`
}

// LogReport describes the write-ahead log.
type LogReport struct {
	// End is "clean end", "torn tail" or "corruption", and File and Offset say where.
	End    string `json:"end"`
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	// Sealed reports that the node was stopped properly.
	Sealed bool `json:"sealed"`
	// The records from First to Last are unbroken. There are none if Last is less.
	First uint64 `json:"first"`
	Last  uint64 `json:"last"`
	// Acknowledged is the highest position that is proved to have been durable.
	Acknowledged uint64 `json:"acknowledged"`
	// Transactions counts those in the intact records, once for each log that has them.
	Transactions int64 `json:"transactions"`
	// BadControlCopy reports that one of the control file's two copies is
	// damaged or torn. That loses nothing, and the next start repairs it.
	BadControlCopy bool `json:"bad_control_copy,omitzero"`
}

// StoreReport describes the store of one group.
type StoreReport struct {
	Group string `json:"group"`
	// Checkpoint is the index of the last entry that the tables hold.
	Checkpoint uint64 `json:"checkpoint"`
	// Tables and Bytes are what its manifest lists, and Versions what is intact.
	Tables   int   `json:"tables"`
	Bytes    int64 `json:"bytes"`
	Versions int64 `json:"versions"`
}

// Damage is one damaged place.
type Damage struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	Cause  string `json:"cause"`
	// Keys is set for damage to a table.
	Keys *KeyRange `json:"keys,omitempty"`
}

// Verify reads the whole log of dir, checks every checksum, and decodes every
// transaction. If it finds damage, it returns the whole Report together with a
// txn.ErrCorruption for the first.
func Verify(ctx context.Context, dir string, o Options) (Report, error) {
	return examine(ctx, dir, o, func(*source, *Report) error { return nil })
}

// Check is Verify for the whole directory: the NODE file, the log, every
// manifest and table, and that all of these belong together. Given
// Options.Procedures, it also replays the log as a start would. If they write other
// data than was acknowledged, it fails with a txn.ErrCorruption that names them.
func Check(ctx context.Context, dir string, o Options) (Report, error) {
	return examine(ctx, dir, o, checkStores)
}

func examine(ctx context.Context, dir string, o Options, more func(*source, *Report) error) (Report, error) {
	return perform(ctx, o, func(j *job) (Report, error) {
		s, err := j.open(dir)
		if err != nil {
			return Report{}, err
		}
		var report Report
		for _, examine := range [...]func(*source, *Report) error{checkLog, more} {
			if err := report.note(examine(s, &report)); err != nil {
				return Report{}, err
			}
		}
		if len(report.Damage) > 0 {
			first := report.Damage[0]
			return report, &fault.Corruption{File: first.File, Offset: first.Offset, Cause: first.Cause}
		}
		return report, nil
	})
}

// note records err if it is damage, and otherwise returns it.
func (r *Report) note(err error) error {
	damage := asDamage(err)
	if damage == nil {
		return err
	}
	r.add(damage, nil)
	return nil
}

func (r *Report) add(damage *fault.Corruption, keys *KeyRange) {
	if damage == nil {
		return
	}
	if d := (Damage{damage.File, damage.Offset, damage.Cause, keys}); len(r.Damage) == 0 || r.Damage[len(r.Damage)-1] != d {
		r.Damage = append(r.Damage, d)
	}
}

func checkLog(s *source, report *Report) error {
	log := &s.log
	report.Log = LogReport{End: log.End.String(), File: log.File, Offset: log.Offset, Sealed: log.Sealed,
		First: uint64(log.First), Last: uint64(log.LastGood), Acknowledged: uint64(log.Acknowledged), BadControlCopy: log.BadControlCopy}
	report.add(log.Corruption, nil)
	err := s.walk("decoding the log", func(rec *record) error {
		for _, entry := range rec.Entries {
			_, transactions, err := decodeEntry(rec, entry)
			if err != nil {
				return err
			}
			report.Log.Transactions += int64(len(transactions))
		}
		return nil
	})
	if damage := asDamage(err); damage != nil && log.End != wal.Corrupt {
		report.Log.End, report.Log.File, report.Log.Offset = wal.Corrupt.String(), damage.File, damage.Offset
	}
	return err
}

// decodeEntry returns an entry's content, if it has any, and its checked transactions.
func decodeEntry(rec *record, entry *pb.Entry) (decoded calvin.Entry, transactions []calvin.Ordered, err error) {
	if !raftlog.HasContent(entry) {
		return decoded, nil, nil
	}
	if decoded, err = calvin.DecodeEntry(entry.GetData()); err == nil {
		transactions, err = decoded.Transactions(entry.GetIndex())
	}
	for i := 0; err == nil && i < len(transactions); i++ {
		_, err = program.Check(transactions[i].Code)
	}
	if err != nil {
		return decoded, nil, rec.blame(entry.GetIndex(), err)
	}
	return decoded, transactions, nil
}

func checkStores(s *source, report *Report) error {
	e, err := s.load()
	if err != nil {
		return err
	}
	report.add(s.identityDamage, nil)
	for _, misfit := range e.misfits {
		report.add(misfit.Corruption, nil)
	}
	for i, r := range e.replicas {
		if err := s.advance("checking tables", int64(i), int64(len(e.replicas))); err != nil {
			return err
		}
		if !e.isMisfit(r) {
			report.add(asDamage(r.broken), nil)
		}
		if r.store == nil {
			continue
		}
		found, err := lsm.Check(r.dir, e.stores)
		if err != nil {
			return err
		}
		report.Stores = append(report.Stores, StoreReport{Group: r.name, Checkpoint: r.state.Index,
			Tables: found.Tables, Bytes: found.Bytes, Versions: found.Versions})
		for _, damage := range found.Damage {
			report.add(damage.Corruption, keyRange(damage.Lower, damage.Upper))
		}
	}
	if len(s.Procedures) == 0 || len(report.Damage) > 0 {
		return nil
	}
	return e.checkReplay()
}

// checkReplay runs what a start would, and fails if that writes other data than was
// acknowledged. Without a procedure that the log calls, it cannot tell.
func (e *engine) checkReplay() error {
	err := e.run()
	if _, missing := errors.AsType[*exec.MissingProcedure](err); missing {
		return nil
	}
	return err
}
