package lsm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// history runs a fixed script of flushes, compactions and an install, and
// knows which contents a crash at any moment may leave.
type history struct {
	store *Store
	// states are in the order of their checkpoints.
	states   []string
	contents map[string]model
	// durable is the last state that the store has reported.
	durable string
}

func (h *history) observe() {
	if h.store != nil {
		h.durable = string(h.store.State())
	}
}

func (h *history) record(state string, m model) {
	h.states, h.contents[state] = append(h.states, state), maps.Clone(m)
}

// run stops at the first error.
func (h *history) run(fs *memfs.FS, image []byte, imageContent model) (err error) {
	*h = history{states: []string{""}, contents: map[string]model{"": {}}}
	o := tiny(fs, 1)
	if h.store, err = Open(testDir, o); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.store.Close()) }()
	random, content, now := rand.New(rand.NewPCG(1, 1)), model{}, uint64(10)
	for round := range 24 {
		for range 25 {
			now++
			key, v := numbered(random.IntN(200)), sized(now, 60)(0)
			if random.IntN(4) == 0 {
				v = tombstone(now)(0)
			}
			h.store.Put(key, v)
			content.put(string(key), v)
		}
		h.record(fmt.Sprint("round ", round), content)
		h.store.Checkpoint(fmt.Append(nil, "round ", round), now/2)
		if round%4 != 1 {
			err = h.store.Wait(context.Background())
		}
		if err == nil && round == 18 {
			content = maps.Clone(imageContent)
			h.record("settled", content)
			err = install(h.store, image, 3000)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// verify checks that fs holds exactly some checkpoint that is not too old.
func (h *history) verify(fs *memfs.FS) error {
	o := tiny(fs, 2)
	s, err := Open(testDir, o)
	if err != nil {
		return err
	}
	state := string(s.State())
	got, err := scan(s, IterOptions{At: Latest})
	if err = errors.Join(err, s.Wait(context.Background()), s.Close()); err != nil {
		return err
	}
	for i := len(h.states) - 1; h.states[i] != state; i-- {
		if h.states[i] == h.durable {
			return fmt.Errorf("recovered %q after %q was durable", state, h.durable)
		}
	}
	if !sameRows(got, h.contents[state].scan(IterOptions{At: Latest}, 0)) {
		return fmt.Errorf("wrong content at %q", state)
	}
	names, err := fs.List(testDir)
	if err != nil || len(names) != 1+s.Stats().Tables {
		return fmt.Errorf("%d tables, but the files %v (%w)", s.Stats().Tables, names, err)
	}
	return nil
}

func smallImage(t testing.TB) ([]byte, model) {
	s := open(t, testDir, tiny(memfs.New(), 1))
	content := model{}
	fill(t, s, 150, 250, func(i int) Value {
		v := sized(5, 40)(i)
		content.put(string(numbered(i)), v)
		return v
	})
	return exported(t, s), content
}

// cutPower cuts the power before every operation of the script, and during
// some of the recoveries. skip plants operations that do nothing.
func cutPower(t *testing.T, seeds int, skip func(memfs.Op) bool) (failure error) {
	image, content := smallImage(t)
	var h history
	fs, seed := memfs.New(), uint64(0)
	fs.SetHook(func(op memfs.Op) error {
		h.observe()
		for n := 0; n < seeds && failure == nil && op.Kind != memfs.OpRead && op.Kind != memfs.OpOpen; n++ {
			seed++
			// Every seventh process is killed, and loses power only while it recovers.
			crashed := fs.Crash(seed)
			if seed%7 == 0 {
				crashed = fs.Clone()
				crashed.SetHook(func(op memfs.Op) error {
					if op.Kind != memfs.OpRead && op.Kind != memfs.OpOpen && failure == nil {
						failure = h.verify(crashed.Crash(seed + uint64(op.Kind)))
					}
					return nil
				})
			}
			if err := errors.Join(h.verify(crashed), failure); err != nil {
				failure = fmt.Errorf("seed %d, before %v %s: %w", seed, op.Kind, op.Path, err)
			}
		}
		if skip != nil && skip(op) {
			return memfs.ErrSkip
		}
		return nil
	})
	must(t, h.run(fs, image, content))
	if stats := h.store.Stats(); stats.Compactions < 3 {
		t.Fatalf("the script is too weak: %+v", stats)
	}
	return failure
}

func TestPowerCutAtEveryOperation(t *testing.T) {
	t.Parallel()
	must(t, cutPower(t, scale(4), nil))
}

func TestPowerCutsCatchMissingSyncs(t *testing.T) {
	var previous memfs.OpKind
	afterRename := func(want bool) func(memfs.Op) bool {
		return func(op memfs.Op) bool {
			defer func() { previous = op.Kind }()
			return op.Kind == memfs.OpSyncDir && (previous == memfs.OpRename) == want
		}
	}
	for name, skip := range map[string]func(memfs.Op) bool{
		"table":                       func(op memfs.Op) bool { return op.Kind == memfs.OpSync && strings.HasSuffix(op.Path, tableSuffix) },
		"manifest":                    func(op memfs.Op) bool { return op.Kind == memfs.OpSync && strings.Contains(op.Path, manifestName) },
		"directory before the rename": afterRename(false),
		"directory after the rename":  afterRename(true),
	} {
		if cutPower(t, 4, skip) == nil {
			t.Errorf("a missing sync of the %s went unnoticed", name)
		}
	}
}

func TestEachOperationFails(t *testing.T) {
	t.Parallel()
	image, content := smallImage(t)
	stride := 8 / scale(8)
	for target := 0; ; target += stride {
		var h history
		var failed *memfs.Op
		cause := []error{syscall.EIO, syscall.ENOSPC}[target/stride%2]
		fs, count := memfs.New(), 0
		fs.SetHook(func(op memfs.Op) error {
			wasSync := failed != nil && (failed.Kind == memfs.OpSync || failed.Kind == memfs.OpSyncDir)
			if wasSync && op.Kind != memfs.OpRead && op.Kind != memfs.OpOpen && op.Kind != memfs.OpCreate && op.Kind != memfs.OpWrite {
				t.Errorf("operation %d: %v %s after a failed %v", target, op.Kind, op.Path, failed.Kind)
			}
			if count++; count-1 == target {
				failed = &op
				return cause
			}
			return nil
		})
		err := h.run(fs, image, content)
		if failed == nil {
			must(t, err)
			return
		}
		// A removal only frees space, and a full disk is retried.
		if !errors.Is(err, cause) && failed.Kind != memfs.OpRemove && (err != nil || errors.Is(cause, syscall.EIO)) {
			t.Fatalf("operation %d, %v %s: got %v", target, failed.Kind, failed.Path, err)
		}
		if fs.OpenFiles() != 0 {
			t.Fatalf("operation %d, %v %s: %d files left open", target, failed.Kind, failed.Path, fs.OpenFiles())
		}
		h.observe()
		if err := errors.Join(h.verify(fs.Crash(uint64(target))), h.verify(fs.Clone())); err != nil {
			t.Fatalf("operation %d, %v %s: %v", target, failed.Kind, failed.Path, err)
		}
	}
}

func TestOpenMakesWhatItReadDurable(t *testing.T) {
	fs := memfs.New()
	s := open(t, testDir, tiny(fs, 1))
	var killed *memfs.FS
	fs.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpSyncDir {
			killed = fs.Clone()
		}
		return nil
	})
	fill(t, s, 0, 10, sized(1, 10))
	if state := open(t, testDir, tiny(killed, 1)).State(); string(state) != "settled" {
		t.Fatalf("after the kill the state is %q", state)
	}
	if state := open(t, testDir, tiny(killed.Crash(0), 1)).State(); string(state) != "settled" {
		t.Fatalf("a power cut took back the state that Open had reported, leaving %q", state)
	}
}

func TestFullDiskIsNotSticky(t *testing.T) {
	for room := int64(1); room < 12<<10; room += 700 {
		fs := memfs.New()
		o := tiny(fs, 1)
		notified := 0
		o.Notify = func() { notified++ }
		s := open(t, testDir, o)
		fill(t, s, 0, 300, sized(1, 50))
		fs.SetCapacity(fs.Used())
		must(t, s.Close())
		s = open(t, testDir, o)

		fs.SetCapacity(fs.Used() + room)
		used := fs.Used()
		notified = 0
		for i := range 300 {
			s.Put(numbered(i), sized(2, 100)(i))
		}
		s.Checkpoint([]byte("second"), 0)
		if err := s.Wait(context.Background()); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("Wait: %v", err)
		}
		if !s.Stats().Full || s.Err() != nil || !s.Flushing() || fs.Used() != used || notified == 0 || s.Pressure() < 1 {
			t.Fatalf("room %d: %+v, error %v, %d bytes left behind", room, s.Stats(), s.Err(), fs.Used()-used)
		}
		for at := uint64(1); at <= 2; at++ {
			if rows, err := scan(s, IterOptions{At: at}); err != nil || len(rows) != 300 || rows[0].value.Timestamp != at {
				t.Fatalf("%d rows, %v", len(rows), err)
			}
		}
		o.Runtime.(*sched.Serial).Run(time.Minute)
		fs.SetCapacity(0)
		o.Runtime.(*sched.Serial).Run(maxRetryDelay + time.Second)
		if s.Stats().Full || string(s.State()) != "second" || s.Pressure() != 0 {
			t.Fatalf("no recovery: %+v", s.Stats())
		}
	}
}

func TestExhaustedQuotaIsAFullDisk(t *testing.T) {
	fs := memfs.New()
	o := tiny(fs, 1)
	s := open(t, testDir, o)
	fs.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpWrite {
			return syscall.EDQUOT
		}
		return nil
	})
	s.Put(numbered(1), Value{Timestamp: 1})
	s.Checkpoint([]byte("kept"), 0)
	if err := s.Wait(context.Background()); !errors.Is(err, syscall.EDQUOT) || !s.Stats().Full || s.Err() != nil {
		t.Fatalf("Wait: %v, %+v, error %v", err, s.Stats(), s.Err())
	}
	fs.SetHook(nil)
	if o.Runtime.(*sched.Serial).Run(maxRetryDelay + time.Second); string(s.State()) != "kept" {
		t.Fatalf("no recovery: %+v", s.Stats())
	}
}

func TestNearlyFullDiskGivesBackDeletedData(t *testing.T) {
	fs := memfs.New()
	s := open(t, testDir, tiny(fs, 1))
	fill(t, s, 0, 2000, sized(1, 200))
	before := fs.Used()
	fs.SetCapacity(before + before/5)
	fill(t, s, 0, 1500, tombstone(2))
	settle(t, s, 2)
	if fs.Used() > before/2 {
		t.Fatalf("%d of %d bytes are still used", fs.Used(), before)
	}
}

func TestCloseReportsACheckpointThatDoesNotFit(t *testing.T) {
	fs := memfs.New()
	s := open(t, testDir, tiny(fs, 1))
	fs.SetCapacity(fs.Used())
	s.Checkpoint([]byte("state"), 0)
	if err := s.Close(); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("got %v", err)
	}
}
