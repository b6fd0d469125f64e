package recovery

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"math"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// DumpOptions choose what Dump yields. The zero DumpOptions choose everything.
type DumpOptions struct {
	// From and To are the first and last position. 0 is no bound.
	From, To uint64
	// Since and Until are the first and last stamp of an entry. 0 is no bound.
	Since, Until txn.Timestamp
	// Key, if not empty, keeps only the transactions that may write it, in any
	// tenant: by name, by a predicted key, or by deleting a range. Reads adds
	// those that only read it.
	Key   string
	Reads bool

	Options
}

// errEnough ends the walk when the caller has stopped listening.
var errEnough = errors.New("the iteration was stopped")

// Dump yields the log of dir in order: each segment, batch and entry before what
// it holds. With a filter, those that hold nothing chosen are left out.
//
// The log holds a transaction's input, not its outcome, so Dump runs it again:
// from the start if the log reaches back that far, and otherwise from the
// checkpoint. A transaction that had to wait comes after the entry that ended it.
//
// A damaged log is dumped as far as it can be read, and then txn.ErrCorruption
// is yielded. An error is always the last thing yielded.
func Dump(ctx context.Context, dir string, o DumpOptions) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		d := &dumper{filter: o, yield: yield, waiting: map[attempt]waiter{}}
		d.filter.To, d.filter.Until = cmp.Or(o.To, math.MaxUint64), cmp.Or(o.Until, math.MaxUint64)
		_, err := perform(ctx, o.Options, func(j *job) (struct{}, error) { return struct{}{}, d.dump(j, dir) })
		if err != nil && !d.stopped {
			yield(Item{}, err)
		}
	}
}

type dumper struct {
	*engine
	filter  DumpOptions
	yield   func(Item, error) bool
	stopped bool

	// headings has the segment, batch and entry that the walk is in, each until
	// it has been yielded.
	headings [3]Item
	segments map[string]int64
	batch    *wal.BatchInfo
	// waiting has the chosen transactions that have not ended yet.
	waiting  map[attempt]waiter
	arrivals int
}

// attempt names a transaction in the outcomes of one group.
type attempt struct {
	group  uint16
	origin calvin.Origin
}

type waiter struct {
	*Transaction
	code    []byte
	arrival int
}

func (d *dumper) dump(j *job, dir string) error {
	if d.filter.From > d.filter.To || d.filter.Since > d.filter.Until {
		return errs.Newf(txn.ErrInvalidArgument, "the range to dump ends before it begins")
	}
	s, err := j.open(dir)
	if err != nil {
		return err
	}
	if d.engine, err = s.load(); err != nil {
		return err
	}
	for _, r := range d.replicas {
		if r.canRewind() && (r.broken != nil || r.applied > raftlog.Founding().Index) {
			if err := d.rewind(r); err != nil {
				return err
			}
		}
	}
	d.segments = map[string]int64{}
	if err := d.walkSegments("dumping the log", d.segment, d.record); err != nil {
		return err
	}
	left := slices.SortedFunc(maps.Values(d.waiting), func(a, b waiter) int { return a.arrival - b.arrival })
	for _, w := range left {
		if err := d.emit(Item{Transaction: w.Transaction}); err != nil {
			return err
		}
	}
	if d.log.Corruption != nil {
		return d.log.Corruption
	}
	return nil
}

func (d *dumper) emit(items ...Item) error {
	for _, item := range items {
		if d.stopped = item != (Item{}) && !d.yield(item, nil); d.stopped {
			return errEnough
		}
	}
	return nil
}

// emitHeadings yields what is still owed of the first few headings.
func (d *dumper) emitHeadings(n int) error {
	defer clear(d.headings[:n])
	return d.emit(d.headings[:n]...)
}

func (d *dumper) filtersContent() bool {
	return d.filter.Key != "" || d.filter.Since != 0 || d.filter.Until != math.MaxUint64
}

func (d *dumper) choosesPosition(p wal.Position) bool {
	return uint64(p) >= d.filter.From && uint64(p) <= d.filter.To
}

func (d *dumper) segment(s wal.SegmentInfo) error {
	if d.segments[s.File] = s.Size; d.filtersContent() || d.filter.From != 0 || d.filter.To != math.MaxUint64 {
		return nil
	}
	d.batch = &wal.BatchInfo{File: s.File}
	return d.emit(Item{Segment: &Segment{File: s.File, Size: s.Size}})
}

func (d *dumper) record(rec *record) error {
	if b := rec.batch; b != d.batch {
		if d.batch == nil || d.batch.File != b.File {
			d.headings[0].Segment = &Segment{File: b.File, Size: d.segments[b.File]}
		}
		d.batch, d.headings[1].Batch = b, &Batch{File: b.File, Offset: b.Offset, Size: b.Size,
			First: uint64(b.First), Last: uint64(b.Last), Compression: b.Compression, BeyondDamage: b.First > d.log.LastGood}
	}
	if d.choosesPosition(rec.position) && !d.filtersContent() {
		if err := d.emitHeadings(2); err != nil {
			return err
		}
	}
	for _, entry := range rec.Entries {
		if err := d.entry(rec, entry); err != nil {
			return err
		}
	}
	return nil
}

func (d *dumper) entry(rec *record, entry *pb.Entry) error {
	if uint64(rec.position) > d.filter.To && len(d.waiting) == 0 {
		return nil
	}
	decoded, transactions, err := decodeEntry(rec, entry)
	if err != nil {
		return err
	}
	stamp := txn.Timestamp(decoded.Stamp)
	d.headings[2].Entry = &Entry{Position: uint64(rec.position), Group: cluster.GroupName(rec.Replica.Group),
		Index: entry.GetIndex(), Term: entry.GetTerm(), Kind: kindOf(entry, &decoded, len(transactions)), Stamp: stamp}
	chosen := d.choosesPosition(rec.position) && stamp >= d.filter.Since && stamp <= d.filter.Until && (stamp != 0 || !d.filtersContent())
	if chosen && d.filter.Key == "" {
		if err := d.emitHeadings(3); err != nil {
			return err
		}
	}
	r := d.owner(rec)
	due := r != nil && d.isDue(r, rec, entry)
	if due {
		transactions = withoutRepeatedMessages(r, entry.GetIndex(), decoded)
	}
	for i := 0; chosen && i < len(transactions); i++ {
		if err := d.transaction(rec, entry.GetIndex(), &transactions[i], due); err != nil {
			return err
		}
	}
	if !due {
		return nil
	}
	return d.run(r, rec, entry)
}

func kindOf(entry *pb.Entry, decoded *calvin.Entry, transactions int) string {
	switch {
	case entry.GetType() != pb.EntryNormal:
		return "members"
	case !raftlog.HasContent(entry):
		return "leader"
	case transactions > 0:
		return "epoch"
	case len(decoded.Messages)+len(decoded.Acks) > 0:
		return "mail"
	}
	return "tick"
}

// withoutRepeatedMessages returns the transactions that applying an entry admits.
func withoutRepeatedMessages(r *replica, index uint64, entry calvin.Entry) []calvin.Ordered {
	next := r.outbox().Received(vshard.Sequencer) + 1
	entry.Messages = slices.DeleteFunc(slices.Clone(entry.Messages), func(l calvin.Message) bool {
		if l.From != vshard.Sequencer || l.Number != next {
			return true
		}
		next++
		return false
	})
	transactions, _ := entry.Transactions(index) // They have been decoded before.
	return transactions
}

func (d *dumper) choosesKey(group uint16, code []byte) (chosen bool) {
	key := []byte(d.filter.Key)
	if len(key) == 0 {
		return true
	}
	if group < vshard.Sequencer && routing.Even(d.vShards).OwnerOf(key) != group {
		return false
	}
	// The code has been checked.
	_, _ = program.Walk(code, func(mentioned []byte, access program.Access) {
		chosen = chosen || bytes.Equal(mentioned, key) && (d.filter.Reads || access&program.Writes != 0)
	})
	return chosen || slices.ContainsFunc(program.Spans(code), func(s program.Span) bool {
		return (d.filter.Reads || s.Exclusive) && bytes.Compare(s.Lower, key) <= 0 && (len(s.Upper) == 0 || bytes.Compare(key, s.Upper) < 0)
	})
}

// transaction yields t if its entry will not be run, and otherwise lets it wait
// for its outcome.
func (d *dumper) transaction(rec *record, index uint64, t *calvin.Ordered, due bool) error {
	group := rec.Replica.Group
	if !d.choosesKey(group, t.Code) {
		return nil
	}
	shown := &Transaction{Position: uint64(rec.position), Group: cluster.GroupName(group), Epoch: t.Epoch, Place: t.Position,
		CrossShard: t.Sequenced || group == vshard.Sequencer, Tenant: escape.String(string(t.Tenant)), Statements: program.Statements(t.Code)}
	if id, ok := bytes.CutPrefix(t.DedupKey, []byte{keyspace.IDDedup}); ok {
		shown.ID = escape.String(string(id))
	}
	switch r := d.owner(rec); {
	case group == vshard.Sequencer:
		shown.Outcome = Sequenced
	case !due:
		shown.Outcome, shown.Detail = Unknown, whyNotRun(r, rec, index)
	default:
		if shown.Outcome = Waiting; index > r.committed {
			shown.Detail = "this member had not yet noted that the entry was committed"
		}
		d.arrivals++
		d.waiting[attempt{group, t.Origin}] = waiter{shown, bytes.Clone(t.Code), d.arrivals}
		return nil
	}
	return d.emitTransaction(shown)
}

func (d *dumper) emitTransaction(t *Transaction) error {
	if err := d.emitHeadings(3); err != nil {
		return err
	}
	return d.emit(Item{Transaction: t})
}

func whyNotRun(r *replica, rec *record, index uint64) string {
	if r == nil {
		return "its replica is no longer in this directory"
	}
	switch holder := r.history.Position(index); {
	case holder != rec.position && (holder != 0 || rec.position < r.lastRecord && index > r.last):
		return "a later record replaced its entry"
	case index <= r.state.Index:
		return "it lies before the checkpoint, so the values that it met are gone"
	case r.broken != nil:
		return r.broken.Error()
	}
	return "it follows an entry that is lost"
}

// run applies an entry and yields the transactions that end in it. Whatever
// keeps a replica from going on costs only the outcomes.
func (d *dumper) run(r *replica, rec *record, entry *pb.Entry) error {
	outcomes, err := d.step(r, rec, entry)
	if err != nil {
		r.broken = err
		for key, w := range d.waiting {
			if key.group == r.Group {
				w.Outcome, w.Detail = Unknown, err.Error()
			}
		}
	}
	for _, o := range outcomes {
		key := attempt{r.Group, o.Origin}
		w, chosen := d.waiting[key]
		if !chosen {
			continue
		}
		delete(d.waiting, key)
		w.end(o.Reply)
		if err := d.emitTransaction(w.Transaction); err != nil {
			return err
		}
	}
	return nil
}

func (w waiter) end(reply exec.Reply) {
	result, err := exec.DecodeReply(reply, w.code)
	switch {
	case txn.ClassOf(err) == txn.NotApplied:
		w.Outcome, w.Detail = Refused, err.Error()
	case err != nil:
		w.Outcome, w.Detail = Aborted, err.Error()
	case result.Epoch != w.Epoch || result.Position != w.Place:
		w.Outcome, w.Timestamp = Repeated, result.Timestamp
	default:
		w.Outcome, w.Timestamp = Committed, result.Timestamp
	}
}
