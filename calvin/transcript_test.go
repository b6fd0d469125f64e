package calvin

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// TestTranscripts runs the files in testdata/transcripts. After a change that is
// meant, `go test ./calvin -run Transcripts -rewrite` writes their outputs anew.
//
// The logs are v0, v1 ... and seq, and transactions are t1, t2 ... The commands:
//
//	init vshards=N    stores the "key=value" lines of its input, and says where
//	submit [id=ID]    puts each line, a script, in the open epoch of its log
//	apply LOG         logs and applies an entry with the open epoch of LOG, and:
//	  from=(LOG, ...)   the messages from those logs that it has not taken yet
//	  again             also those that it has taken, if the sender still has them
//	  lose=N            except message N
//	  acks=(LOG, ...)   those logs' acknowledgements
//	  version=N         that format version, not 1
//	restart LOG       restores LOG from its checkpoint state
//	outbox LOG        lists the messages that LOG keeps
//	closed LOG key=K  gives the timestamp above which a read of K has to wait
//
// Each entry is stamped 100 later than the last.
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata/transcripts", func(t *testing.T, path string) {
		s := &transcript{codes: map[uint64][]byte{}}
		commands := map[string]func(*testing.T, *datadriven.TestData){
			"init": s.init, "submit": s.submit, "apply": s.apply, "restart": s.restart, "outbox": s.outbox, "closed": s.closed,
		}
		datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
			command := commands[d.Cmd]
			if command == nil {
				d.Fatalf(t, "there is no command %q", d.Cmd)
			}
			s.output.Reset()
			command(t, d)
			return s.output.String()
		})
	})
}

type transcript struct {
	w      *world
	codes  map[uint64][]byte
	output strings.Builder
}

func (s *transcript) say(format string, args ...any) { fmt.Fprintf(&s.output, format+"\n", args...) }

func logName(address uint16) string {
	if address == SequencerID {
		return "seq"
	}
	return fmt.Sprint("v", address)
}

func (s *transcript) log(name string) *log {
	at := slices.IndexFunc(s.w.logs, func(l *log) bool { return logName(l.address) == name })
	if at < 0 {
		s.w.t.Fatalf("there is no log %q", name)
	}
	return s.w.logs[at]
}

func (s *transcript) logsIn(d *datadriven.TestData, key string) (logs []*log) {
	arg, _ := d.Arg(key)
	for _, name := range arg.Vals {
		logs = append(logs, s.log(name))
	}
	return logs
}

func (s *transcript) init(t *testing.T, d *datadriven.TestData) {
	var vShards int
	d.ScanArgs(t, "vshards", &vShards)
	s.w = newWorld(t, 1, vShards)
	for pair := range strings.FieldsSeq(d.Input) {
		key, value, _ := strings.Cut(pair, "=")
		s.w.submit(txn.New().Put(key, txn.String(value)))
		s.say("%s is on %s", key, logName(routing.Even(vShards).OwnerOf([]byte(key))))
	}
	for _, l := range s.w.logs[:vShards] {
		s.w.apply(l, Entry{Limits: s.w.limits, Requests: l.requests})
	}
	s.w.now, s.w.calls = 0, 0
	clear(s.w.replies)
}

func (s *transcript) submit(t *testing.T, d *datadriven.TestData) {
	var id string
	d.MaybeScanArgs(t, "id", &id)
	for line := range strings.Lines(d.Input) {
		sizes := map[*log]int{}
		for _, l := range s.w.logs {
			sizes[l] = len(l.requests)
		}
		code := encode(t, line)
		call := s.w.submitCode(code, id)
		s.codes[call] = code
		for l, size := range sizes {
			if len(l.requests) > size {
				s.say("t%d goes to %s", call, logName(l.address))
			}
		}
	}
}

func (s *transcript) apply(t *testing.T, d *datadriven.TestData) {
	l := s.log(d.CmdArgs[0].Key)
	var version int
	var lost uint64
	d.MaybeScanArgs(t, "version", &version)
	d.MaybeScanArgs(t, "lose", &lost)
	s.w.now += 100
	e := Entry{Version: format.Version(version), Stamp: s.w.now, Limits: s.w.limits, Requests: l.requests}
	for _, from := range s.logsIn(d, "acks") {
		e.Acks = append(e.Acks, Ack{From: from.address, Number: from.main.Outbox().Received(l.address)})
	}
	before := maps.Clone(l.main.store.values)
	received, sent := map[uint16]uint64{}, map[uint16]uint64{}
	for _, peer := range s.w.logs {
		received[peer.address] = l.main.Outbox().Received(peer.address)
		_, sent[peer.address] = l.main.Outbox().Sent(peer.address)
	}
	for _, from := range s.logsIn(d, "from") {
		for _, m := range maps.Collect(from.main.Outbox().Unacknowledged)[l.address] {
			if m.Number != lost && (m.Number > received[m.From] || d.HasArg("again")) {
				e.Messages = append(e.Messages, m)
			}
		}
	}

	outcomes := s.w.apply(l, e)

	for _, m := range e.Messages {
		switch {
		case m.Number <= received[m.From]:
			s.say("ignores message %d from %s: it is a repeat", m.Number, logName(m.From))
		case m.Number > l.main.Outbox().Received(m.From):
			s.say("ignores message %d from %s: an earlier one is missing", m.Number, logName(m.From))
		default:
			s.say("takes message %d from %s", m.Number, logName(m.From))
		}
	}
	s.sayMessages(l, "sends", sent)
	for _, o := range outcomes {
		s.sayOutcome(o)
	}
	for _, stored := range slices.Sorted(maps.Keys(l.main.store.values)) {
		v := l.main.store.values[stored]
		switch _, key, isDedup, _ := keyspace.Split([]byte(stored)); {
		case v.Timestamp == before[stored].Timestamp:
		case isDedup:
			s.say("stores the deduplication entry %s", key)
		case v.Deleted:
			s.say("deletes %s at %d", key, v.Timestamp)
		default:
			s.say("stores %s=%s at %d", key, v.Data, v.Timestamp)
		}
	}
	s.sayWaiting(l)
}

// sayMessages lists the messages that l keeps, after the numbers given for each address.
func (s *transcript) sayMessages(l *log, verb string, after map[uint16]uint64) {
	for to, messages := range l.main.Outbox().Unacknowledged {
		for _, m := range messages {
			if m.Number > after[to] {
				s.say("%s message %d to %s: %s", verb, m.Number, logName(to), s.describe(m))
			}
		}
	}
}

func (s *transcript) describe(m Message) string {
	var parts []string
	if m.From == SequencerID {
		sub, err := decodeSubBatch(m.Body)
		s.w.must(err)
		for _, batch := range sub.batches {
			var calls []string
			for _, t := range batch {
				calls = append(calls, fmt.Sprint("t", t.Origin.Call))
			}
			parts = append(parts, fmt.Sprintf("batch %d.%d %v", batch[0].Epoch, batch[0].Position, calls))
		}
		return strings.Join(parts, ", ") + describeVersion(sub.rules.Version)
	}
	all, err := decodeRemoteReads(m)
	s.w.must(err)
	for _, r := range all {
		values := []string{}
		for in := wire.NewReader(r.values); in.Len() > 0; {
			if live := in.Bool(); live {
				values = append(values, printable(readValue(&in).Data))
			} else {
				values = append(values, "missing")
			}
		}
		for in := wire.NewReader(r.rows); in.Len() > 0; {
			row := exec.Row{Key: in.Bytes(), Value: readValue(&in), Bare: in.Bool()}
			values = append(values, fmt.Sprintf("row:%s=%s", row.Key[1:], row.Data))
		}
		parts = append(parts, fmt.Sprintf("reads %v for batch %d.%d at clock %d", values, r.batch.epoch, r.batch.position, r.clock))
	}
	return strings.Join(parts, ", ")
}

// printable abbreviates a value that is no number, which here is a deduplication entry.
func printable(value []byte) string {
	if _, err := strconv.Atoi(string(value)); err != nil {
		return "first-outcome"
	}
	return string(value)
}

func describeVersion(version format.Version) string {
	if version == format.V1 {
		return ""
	}
	return fmt.Sprint(" under version ", version)
}

func (s *transcript) sayOutcome(o Outcome) {
	result, err := exec.DecodeReply(o.Reply, s.codes[o.Origin.Call])
	text := fmt.Sprint("commits at ", uint64(result.Timestamp))
	for _, r := range result.Reads {
		text += fmt.Sprintf(", reads %s=%s", r.Key, r.Value)
	}
	if failure, failed := errors.AsType[*txn.Error](err); failed {
		text = fmt.Sprint("fails with ", failure.Reason)
	}
	if o.Coordinator {
		text += " (answered from here)"
	}
	s.say("t%d %s", o.Origin.Call, text)
}

func (s *transcript) sayWaiting(l *log) {
	scheduler, isScheduler := l.main.Machine.(*Scheduler)
	if !isScheduler {
		return
	}
	for o := scheduler.locks.first; o != nil; o = o.next {
		who, what := fmt.Sprint("t", o.txns[0].origin.Call), "waits for a lock"
		if o.isBatch() {
			who = fmt.Sprintf("batch %d.%d", o.id().epoch, o.id().position)
		}
		if o.active {
			what = "holds its locks and waits for remote reads"
		}
		s.say("%s %s%s", who, what, describeVersion(o.rules.Version))
	}
	for _, id := range slices.SortedFunc(maps.Keys(scheduler.exchange.early), batchID.compare) {
		s.say("reads for batch %d.%d wait for its sub-batch", id.epoch, id.position)
	}
}

func (s *transcript) restart(_ *testing.T, d *datadriven.TestData) {
	l := s.log(d.CmdArgs[0].Key)
	s.w.restart(&l.main, l.address)
	s.say("the state has version %d", l.main.AppendState(nil)[0])
	s.sayWaiting(l)
}

func (s *transcript) outbox(_ *testing.T, d *datadriven.TestData) {
	s.sayMessages(s.log(d.CmdArgs[0].Key), "keeps", nil)
}

func (s *transcript) closed(t *testing.T, d *datadriven.TestData) {
	var key string
	d.ScanArgs(t, "key", &key)
	scheduler := s.log(d.CmdArgs[0].Key).main.Machine.(*Scheduler)
	if clock, found := scheduler.ClosedTimestamp(keyspace.StoredBounds(nil, key, key+"\x00")); found {
		s.say("a read of %s above %d has to wait", key, clock)
	} else {
		s.say("a read of %s need not wait", key)
	}
}
