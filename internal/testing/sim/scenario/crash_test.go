package scenario

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// transfers are enough to recycle segments, flush and compact.
const transfers = 45

// image is what a power cut leaves, and what the clients knew by then.
type image struct {
	disk   *memfs.FS
	ledger ledger
	story  string
}

func changesDisk(op memfs.Op) bool {
	return op.Kind != memfs.OpOpen && op.Kind != memfs.OpRead && op.Kind != memfs.OpList
}

// photograph collects an image before each change of m's disk. A cut before a
// read leaves the same disk as one before the next change, with less promised.
func (w world) photograph(m *sim.Machine, l *ledger, story string, skip func(memfs.Op) bool) *[]image {
	var images []image
	m.Hook = func(op memfs.Op) error {
		if changesDisk(op) {
			images = append(images, image{m.Disk.Crash(w.Random().Uint64()), slices.Clone(*l),
				fmt.Sprintf("%sa cut before change %d, %v of %s: ", story, len(images), op.Kind, op.Path)})
		}
		if skip != nil && skip(op) {
			return memfs.ErrSkip
		}
		return nil
	}
	return &images
}

// reopen starts a node on the image and checks the ledger, and again after
// more writes and another cut. It returns the images of that first start.
func (i image) reopen(seed uint64, vShards int) (duringRecovery []image, err error) {
	err = simulate(seed, func(w world) {
		w.Options.VShards = vShards
		m, l := w.Embed(), i.ledger
		m.Disk = i.disk
		images := w.photograph(m, &l, i.story, nil)
		w.Must(m.Start())
		m.Hook, duringRecovery = nil, *images
		l.check(w, m)
		w.Must(l.transfer(m, patience))
		m.CutPower()
		w.Must(m.Start())
		l.check(w, m)
	})
	if err != nil {
		return nil, fmt.Errorf("%s%w", i.story, err)
	}
	return duringRecovery, nil
}

// cutEverywhere checks a cut at every stride-th change from the first start to
// the close, and for every deep-th of those at every change of the recovery.
// The disk ignores the operations that skip matches.
func cutEverywhere(seed uint64, vShards, stride, deep int, skip func(memfs.Op) bool) (cuts int, err error) {
	var images *[]image
	if err := simulate(seed, func(w world) {
		w.Options.VShards = vShards
		m, l := w.Embed(), ledger{}
		images = w.photograph(m, &l, "", skip)
		w.Must(m.Start())
		l.work(w, m, transfers, w.succeeds)
		s := w.status(m)
		w.require(vShards > 1 || s.VShards[0].Flushes > 3 && s.VShards[0].Compactions > 0, "the workload is too light: %+v", s)
		w.require(slices.ContainsFunc(*images, func(i image) bool { return strings.Contains(i.story, "rename of /data/wal/") }), "no segment was rolled")
		w.Must(m.Stop())
	}); err != nil {
		return 0, err
	}
	for n := 0; n < len(*images); n += stride {
		again, err := (*images)[n].reopen(seed+uint64(n), vShards)
		cuts++
		for k := 0; n/stride%deep == 0 && k < len(again) && err == nil; k++ {
			_, err = again[k].reopen(seed+uint64(k), vShards)
			cuts++
		}
		if err != nil {
			return cuts, err
		}
	}
	return cuts, nil
}

func TestPowerCutAtEveryOperation(t *testing.T) {
	for seed := range uint64(size(1, 1, 5)) {
		for vShards, stride := range map[int]int{1: size(25, 1, 1), 2: size(90, 7, 1)} {
			cuts, err := cutEverywhere(seed, vShards, stride, size(100, 40, 1), nil)
			if err != nil {
				t.Fatalf("seed %d, %d vShards: %v", seed, vShards, err)
			}
			t.Logf("seed %d, %d vShards: %d cuts", seed, vShards, cuts)
		}
	}
}

func TestPowerCutsCatchARemovedSync(t *testing.T) {
	for _, removed := range []memfs.Op{
		{Kind: memfs.OpSync, Path: "/data/wal/"},
		{Kind: memfs.OpSyncDir, Path: "/data/wal"},
		{Kind: memfs.OpSync, Path: ".sst"},
		{Kind: memfs.OpSync, Path: "MANIFEST"},
		{Kind: memfs.OpSyncDir, Path: "/data/vshard-0"},
		{Kind: memfs.OpSync, Path: "NODE"},
	} {
		skip := func(op memfs.Op) bool { return op.Kind == removed.Kind && strings.Contains(op.Path, removed.Path) }
		if cuts, err := cutEverywhere(0, 1, 7, 1000, skip); err == nil || cuts == 0 {
			t.Errorf("no cut shows that the %v of %s is missing: %v", removed.Kind, removed.Path, err)
		}
	}
}

// atEachOperation runs script for each stride-th number, until it reports that
// its workload had no operation of that number.
func atEachOperation(t *testing.T, stride int, script func(w world, number int) (reached bool)) {
	t.Helper()
	number, reached := 0, true
	for ; reached; number += stride {
		if err := simulate(0, func(w world) { reached = script(w, number) }); err != nil {
			t.Fatalf("operation %d: %v", number, err)
		}
	}
	if number < 200 {
		t.Errorf("the workload has only %d operations", number)
	}
}

// breakdown fails one operation of a disk, and watches what follows.
type breakdown struct {
	world
	left int
	op   memfs.Op
	// at is when it failed, and 0 before.
	at time.Duration
}

// grace is how long the news of a failure may take to reach the rest of a node.
const grace = 2 * time.Millisecond

func (b *breakdown) hook(op memfs.Op) error {
	if b.left--; b.left == -1 {
		b.op, b.at = op, b.Now()
		b.Logf("the %v of %s fails", op.Kind, op.Path)
		return syscall.EIO
	}
	if b.at != 0 && (b.op.Kind == memfs.OpSync || b.op.Kind == memfs.OpSyncDir) {
		b.require(op != b.op, "the %v of %s is tried again", op.Kind, op.Path)
		// The log and each store rely on their own syncs alone when they remove a file.
		related := path.Dir(op.Path) == path.Dir(b.op.Path) || path.Dir(op.Path) == b.op.Path
		b.require(op.Kind != memfs.OpRemove || !related || b.Now() < b.at+grace, "%s is removed after the %v of %s failed", op.Path, b.op.Kind, b.op.Path)
	}
	return nil
}

func (b *breakdown) goOn(start time.Duration, err error) bool {
	mustStop := b.at != 0 && start > b.at+grace && b.op.Kind != memfs.OpRemove && changesDisk(b.op)
	b.require(err != nil || !mustStop, "a transfer is acknowledged after the %v of %s failed", b.op.Kind, b.op.Path)
	b.require(err == nil || b.at != 0 && errors.Is(err, txn.ErrStorageFailure), "a transfer fails, and not with the disk's error: %v", err)
	return err == nil
}

func TestEachOperationFails(t *testing.T) {
	atEachOperation(t, size(29, 1, 1), func(w world, number int) bool {
		m, l, b := w.Embed(), ledger{}, &breakdown{world: w, left: number}
		m.Hook = b.hook
		// The second round fails the operations of a recovery.
		for _, count := range []int{transfers * 2 / 3, 3} {
			if err := m.Start(); err != nil {
				w.requireError(err, txn.ErrStorageFailure)
				break
			}
			l.work(w, m, count, b.goOn)
			err := m.Stop()
			if b.at != 0 {
				break
			}
			w.Must(err)
		}
		// What the failed sync left in the page cache is either lost now, or
		// seen by the recovery and lost at the next cut.
		if m.Hook = nil; number%2 == 0 {
			m.CutPower()
		}
		for range 2 {
			w.Must(m.Start())
			l.check(w, m)
			w.Must(l.transfer(m, patience))
			m.CutPower()
		}
		return b.at != 0
	})
}

func TestSecondOpenIsRefusedBeforeAByteChanges(t *testing.T) {
	run(t, func(w world) {
		first, second := w.embed(1), w.Embed()
		w.commit(first, put("k", "v"))
		w.Sleep(time.Second)
		second.Disk = first.Disk
		second.Hook = func(op memfs.Op) error {
			w.require(!changesDisk(op) || op.Path == sim.Dir || op.Path == "/", "the second process does a %v of %s", op.Kind, op.Path)
			return nil
		}
		w.requireError(second.Start(), txn.ErrDirectoryInUse)
		first.CutPower()
		w.Must(first.Start())
		w.requireValue(first, "k", "v")
	})
}

func TestNothingShowsBeforeItIsDurable(t *testing.T) {
	for _, vShards := range []int{1, 2} {
		run(t, func(w world) {
			m := w.embed(vShards)
			a, b := keyOn("k", 0, vShards), keyOn("l", vShards-1, vShards)
			w.commit(m, put(a, "old").Put(b, txn.String("old")))
			w.Sleep(time.Second)
			durableAt := w.Now() + 500*time.Millisecond
			m.Hook = func(op memfs.Op) error {
				if op.Kind == memfs.OpSync && w.Now() < durableAt {
					w.Sleep(durableAt - w.Now())
				}
				return nil
			}
			replied := w.Go(func() {
				w.commit(m, put(a, "new").Put(b, txn.String("new")))
				w.require(w.Now() >= durableAt, "the reply comes before the sync has ended")
			})
			for ; w.Now() < durableAt-100*time.Millisecond; w.Sleep(50 * time.Millisecond) {
				w.requireValue(m, a, "old")
				rows, err := m.Scan(time.Second, txn.Range{ReadOptions: txn.ReadOptions{Stale: true}})
				w.require(err == nil && len(rows) == 2 && string(rows[0].Value)+string(rows[1].Value) == "oldold", "a scan gives %v, %v", rows, err)
			}
			replied()
			w.requireValue(m, b, "new")
		})
	}
}
