package vshard

import (
	"cmp"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// writer returns an Env whose procedure "write" puts value at the key "k".
func writer(value string) exec.Env {
	return exec.Env{Procedures: must(exec.NewProcedures([]txn.Procedure{{Name: "write", Version: 1,
		Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{"k"}}, nil },
		Run: func(c txn.Call, _ []byte) ([]byte, error) {
			c.Put("k", []byte(value))
			return nil, nil
		}}}))}
}

func plainPut() []byte { return txn.New().Put("k", txn.String("plain")).Encoded() }

// callOfWrite returns a call with its keys declared, as a node would log it.
func callOfWrite() []byte {
	env, limits := writer(""), exec.DefaultLimits()
	return must(exec.Predict(nil, txn.New().Call("write", 1, nil).Encoded(), &env, &exec.Rules{Version: format.Newest, Limits: limits}, nil, 1))
}

// testHost is the Host of one vShard's replica, which is its group's only voter.
type testHost struct {
	*Replica
	runtime *sched.Serial
	files   *memfs.FS
	version format.Version
	// finish is called for each outcome.
	finish func()
}

// startReplica gives the group a learner if hasPeer is set. That one never answers.
func startReplica(t *testing.T, version format.Version, hasPeer bool) *testHost {
	h := &testHost{runtime: sched.NewSerial(1), files: memfs.New(), version: version, finish: func() {}}
	log := must(new(raftlog.Histories).Open("/wal", wal.Options{FS: h.files, Runtime: h.runtime, SegmentSize: 64 << 10}))
	h.Replica = must(Open(Config{Replica: raftlog.Replica{ID: 1}, Routes: routing.Even(1), Bootstrap: true, Dir: "/store",
		Store: lsm.Options{FS: h.files, Runtime: h.runtime}, Log: log, Host: h, Runtime: h.runtime, Logger: slog.New(slog.DiscardHandler),
		Epoch: 10 * time.Millisecond, Retention: time.Hour, QueueBytes: 1 << 20, Limits: exec.DefaultLimits(),
		Env: writer("called"), NoSpeculation: true}))
	h.Start()
	h.runtime.Run(time.Second)
	if hasPeer {
		h.Tick(TickInfo{Members: raftlog.Members{Voters: []uint64{1}, Learners: []uint64{2}}, ReplayTime: time.Hour})
		h.runtime.Run(time.Second)
	}
	if view := h.View(); !view.Leads || view.Members.IsAlone(1) == hasPeer {
		t.Fatalf("the view is %+v", view)
	}
	return h
}

func (h *testHost) Now() uint64                { return uint64(h.runtime.Now().UnixNano()) }
func (h *testHost) Format() format.Version     { return h.version }
func (h *testHost) Send(uint16, Envelope)      {}
func (h *testHost) Leader(uint16) uint16       { return 1 }
func (h *testHost) ProtectedTimestamp() uint64 { return lsm.Latest }
func (h *testHost) Resuming(uint16) int        { return 0 }
func (h *testHost) Backlogged(bool)            {}
func (h *testHost) HasBacklog() bool           { return false }
func (h *testHost) Changed(uint16)             {}

func (h *testHost) Finish(outcomes []calvin.Outcome, _ bool) {
	for range outcomes {
		h.finish()
	}
}

func (h *testHost) run(code []byte) {
	h.Submit(&calvin.Request{Code: code})
	h.runtime.Run(time.Second)
}

func TestOnlyWorkThatMayKeepAPeerWaitingIsHandedOff(t *testing.T) {
	for _, c := range []struct {
		name            string
		code            []byte
		hasPeer, inline bool
	}{
		{"a put", plainPut(), true, true},
		{"a call", callOfWrite(), true, false},
		{"a range", txn.New().DeleteRange(txn.Range{Prefix: "k"}).Encoded(), true, false},
		{"a large put", txn.New().Put("k", txn.Bytes(make([]byte, quickBytes))).Encoded(), true, false},
		{"a call without a peer", callOfWrite(), false, true},
	} {
		h := startReplica(t, format.V2, c.hasPeer)
		var inline []bool
		h.finish = func() { inline = append(inline, h.apply.inline) }
		h.run(c.code)
		if !slices.Equal(inline, []bool{c.inline}) {
			t.Errorf("%s: whether it was applied inline: %v", c.name, inline)
		}
	}
}

func TestWriteIsReadableWhenItsOutcomeLeaves(t *testing.T) {
	h := startReplica(t, format.V2, false)
	var page Page
	h.finish = func() {
		now, _ := h.Instant(Moment{})
		page = must(h.Read(Fetch{Count: 1}, now.At))
	}
	h.run(plainPut())
	if len(page.Rows) != 1 || string(page.Rows[0].Data) != "plain" {
		t.Errorf("the caller reads %+v", page.Rows)
	}
}

func TestOnlyVersion2WritesMarks(t *testing.T) {
	for _, version := range []format.Version{format.V1, format.V2} {
		h := startReplica(t, version, false)
		h.run(plainPut())
		h.run(callOfWrite())
		view := h.View()
		if err := errors.Join(h.Close(), h.config.Log.Close()); err != nil {
			t.Fatal(err)
		}
		var last raftlog.Mark
		must(0, raftlog.Read("/wal", wal.Options{FS: h.files, Runtime: h.runtime}, func(r *raftlog.Record, _ wal.Position) {
			last = cmp.Or(r.Mark, last)
			for _, e := range r.Entries {
				if raftlog.HasContent(e) && format.Version(e.GetData()[0]) != version {
					t.Errorf("version %d writes an entry of version %d", version, e.GetData()[0])
				}
			}
		}))
		want := map[format.Version]raftlog.Mark{format.V2: {Index: view.Applied, Digest: view.Digest}}[version]
		if last != want {
			t.Errorf("the last mark of version %d is %+v, want %+v", version, last, want)
		}
	}
}
