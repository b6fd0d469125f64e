package reader

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/nodestate/fake"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// shelf is a replica whose rows never change.
type shelf struct {
	fake.Replica
	rows []vshard.Row
	// err fails its reads, and with hangs it never answers.
	err   error
	hangs bool
	// readAt has the timestamp of each page.
	readAt []uint64
}

func (s *shelf) Instant(vshard.Moment) (vshard.Instant, bool) { return vshard.Instant{}, false }

func (s *shelf) AwaitInstant(_ vshard.Span, m vshard.Moment, done func(vshard.Instant, error)) {
	if m.At == 0 {
		m.At = s.Shown.Clock
	}
	if !s.hangs {
		done(vshard.Instant{At: m.At}, nil)
	}
}

func (s *shelf) Read(f vshard.Fetch, at uint64) (page vshard.Page, err error) {
	s.readAt = append(s.readAt, at)
	rows := slices.DeleteFunc(slices.Clone(s.rows), func(r vshard.Row) bool {
		return bytes.Compare(r.Key, f.Lower) < 0 || bytes.Compare(r.Key, f.Upper) >= 0
	})
	if f.Reverse {
		slices.Reverse(rows)
	}
	return vshard.Page{Rows: rows[:min(len(rows), f.Count)], More: len(rows) > f.Count}, s.err
}

const vShards = 3

// bench is the readers of two nodes, each with all of keys on its shelves.
type bench struct {
	runtime *sched.Serial
	readers [2]*Reader
	shelves [2][vShards]*shelf
	keys    []string
}

func newBench(t *testing.T) *bench {
	b, m := &bench{runtime: sched.NewSerial(1)}, fake.Map(2, vShards)
	for i := range 1000 {
		b.keys = append(b.keys, fmt.Sprintf("k%03d", i))
	}
	network := fake.Network{Runtime: b.runtime, Deliver: func(h frame.Header, body *wire.Reader) {
		if rd := b.readers[h.To-1]; h.Kind == frame.Query {
			rd.ReceiveQuery(rd.state.Layout(), h.From, body)
		} else {
			rd.ReceiveAnswer(body)
		}
	}}
	for i := range b.readers {
		state := fake.State(b.runtime, m, uint16(i+1), func(group uint16) nodestate.Replica {
			s := &shelf{}
			if group < vShards {
				s.Shown.Clock, b.shelves[i][group] = 100+uint64(group), s
			}
			return s
		})
		for _, key := range b.keys {
			s := b.shelves[i][m.Routes().OwnerOf([]byte(key))]
			s.rows = append(s.rows, vshard.Row{Key: keyspace.AppendKey(nil, nil, key), Value: lsm.Value{Timestamp: 1}})
		}
		state.SetResponsive([]uint16{uint16(2 - i)})
		b.readers[i] = New(Config{State: state, Peers: frame.Sender{Network: network}, Retention: time.Second})
	}
	var tick func()
	tick = func() {
		b.readers[0].Tick()
		b.readers[0].state.Changes.Notify()
		b.runtime.After(raftlog.TickInterval, tick)
	}
	tick()
	return b
}

func (b *bench) scan(t *testing.T, r txn.Range) (keys []string, err error) {
	for item, err := range b.readers[0].Scan(t.Context(), r) {
		if err != nil {
			return keys, err
		}
		keys = append(keys, item.Key)
	}
	return keys, nil
}

func TestScanMergesPagesAtOneTimestamp(t *testing.T) {
	for _, c := range []struct {
		r        txn.Range
		from, to int
		at       uint64
	}{
		{txn.Range{}, 0, 1000, 102},
		{txn.Range{From: "k100", Limit: 500}, 100, 600, 102},
		{txn.Range{To: "k900", Limit: 700, Reverse: true}, 200, 900, 102},
		{txn.Range{Prefix: "k5", ReadOptions: txn.ReadOptions{Stale: true}}, 500, 600, 100},
	} {
		b := newBench(t)
		got, err := b.scan(t, c.r)
		if c.r.Reverse {
			slices.Reverse(got)
		}
		if err != nil || !slices.Equal(got, b.keys[c.from:c.to]) {
			t.Errorf("%+v yields %d keys (%v)", c.r, len(got), err)
		}
		for _, s := range b.shelves[0] {
			if !slices.Equal(slices.Compact(s.readAt), []uint64{c.at}) {
				t.Errorf("%+v reads at %v, want %d", c.r, s.readAt, c.at)
			}
		}
	}
}

func TestReadThatAReplicaCannotServeGoesToAPeer(t *testing.T) {
	b := newBench(t)
	b.shelves[0][0].err = &fault.Corruption{File: "here.sst"}
	b.shelves[0][1].hangs = true
	b.runtime.After(time.Second, func() { b.shelves[0][1].IsStuck = true })
	if got, err := b.scan(t, txn.Range{}); err != nil || !slices.Equal(got, b.keys) {
		t.Fatalf("it yields %d keys (%v)", len(got), err)
	}
	if asked := len(b.shelves[1][2].readAt); asked > 0 {
		t.Errorf("the peer is asked for %d pages of a vShard that is well here", asked)
	}

	b.shelves[1][0].err = &fault.Corruption{File: "there.sst"}
	if _, err := b.scan(t, txn.Range{}); !errors.Is(err, txn.ErrCorruption) || !strings.Contains(err.Error(), "n2, there.sst") {
		t.Errorf("with both replicas damaged it says %v", err)
	}
}

func TestHoldLapsesWhileIdleAndWithAge(t *testing.T) {
	b := newBench(t)
	rd, rows := b.readers[0], 0
	requireProtected := func(when string, want uint64) {
		if got := rd.Protected(); got != want || len(rd.Holds()) == 1 != (want != math.MaxUint64) {
			t.Fatalf("%s it protects %d and lists %+v", when, got, rd.Holds())
		}
	}
	for _, err := range rd.Scan(t.Context(), txn.Range{}) {
		if err != nil {
			t.Fatal(err)
		}
		b.runtime.Run(time.Second)
		switch rows++; {
		case rows == 1:
			requireProtected("at first", 102)
			b.runtime.Run(maxHoldIdle)
			requireProtected("when idle", math.MaxUint64)
		case rows < 150:
			requireProtected("while it takes rows", 102)
			b.runtime.Run(maxScanHold / 200)
		case rows == 150:
			b.runtime.Run(maxScanHold / 2)
		default:
			requireProtected("when old", math.MaxUint64)
		}
	}
	requireProtected("at its end", math.MaxUint64)
}

func TestReadWaitsForItsTimestampOrIsRefused(t *testing.T) {
	b := newBench(t)
	rd := b.readers[0]
	soon := rd.state.Now() + uint64(700*time.Millisecond)
	if _, err := rd.Read(t.Context(), "k001", txn.ReadOptions{At: txn.Timestamp(soon)}); err != nil || rd.state.Now() < soon {
		t.Errorf("it reads %v early (%v)", time.Duration(soon-rd.state.Now()), err)
	}
	for offset, want := range map[time.Duration]txn.Reason{2 * time.Second: txn.ErrInvalidArgument, -2 * time.Second: txn.ErrSnapshotTooOld} {
		at := txn.Timestamp(int64(rd.state.Now()) + int64(offset))
		if _, err := rd.Read(t.Context(), "k001", txn.ReadOptions{At: at}); !errors.Is(err, want) {
			t.Errorf("a read %v from now gets %v", offset, err)
		}
	}
}
