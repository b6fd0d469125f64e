package ordain_test

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/wal"
)

// inOwnProcess runs test in a child, where it can change the process's limits.
func inOwnProcess(t *testing.T, test func()) {
	const variable = "ORDAIN_TEST_CHILD"
	if os.Getenv(variable) != "" {
		test()
		return
	}
	t.Parallel()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.timeout=2m", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	if output, err := child.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS") {
		t.Fatalf("%v\n%s", err, output)
	}
}

// denyDescriptors makes every open fail with EMFILE, until restore.
func denyDescriptors(t *testing.T) (restore func()) {
	var limit syscall.Rlimit
	mustDo(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	mustDo(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}))
	return func() { mustDo(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)) }
}

// openBothInAShortage returns a log and a store that have met a lack of descriptors, and wait for it to end.
func openBothInAShortage(t *testing.T) (log *wal.Log, store *lsm.Store, restore func()) {
	log, logErr := wal.Open(t.TempDir(), wal.Options{SegmentSize: 8 << 10})
	store, storeErr := lsm.Open(t.TempDir(), lsm.Options{})
	mustDo(t, logErr, storeErr)
	restore = denyDescriptors(t)
	store.Put([]byte("key"), lsm.Value{Data: []byte("value"), Timestamp: 1})
	store.Checkpoint([]byte("state"), 0)
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	_, logErr = log.Append(ctx, make([]byte, 32<<10))
	storeErr = store.Wait(ctx)
	if !errors.Is(logErr, context.DeadlineExceeded) || !errors.Is(storeErr, context.DeadlineExceeded) {
		t.Fatalf("the log gave %v, and the store %v", logErr, storeErr)
	}
	return log, store, restore
}

func TestLogAndStoreWaitOutALackOfDescriptors(t *testing.T) {
	inOwnProcess(t, func() {
		log, store, restore := openBothInAShortage(t)
		restore()
		_, err := log.Append(t.Context(), []byte("record"))
		mustDo(t, err, store.Wait(t.Context()))
		if string(store.State()) != "state" {
			t.Errorf("the checkpoint has %q", store.State())
		}
		mustDo(t, log.Close(), store.Close())
	})
}

func TestLogAndStoreOpenAndCloseInALastingShortage(t *testing.T) {
	inOwnProcess(t, func() {
		dir := t.TempDir()
		log, store, restore := openBothInAShortage(t)
		defer restore()
		var calls sync.WaitGroup
		for name, call := range map[string]func() error{
			"wal.Close": log.Close,
			"lsm.Close": store.Close,
			"wal.Open":  func() error { _, err := wal.Open(dir, wal.Options{}); return err },
			"lsm.Open":  func() error { _, err := lsm.Open(dir, lsm.Options{}); return err },
		} {
			calls.Go(func() {
				if err := call(); !errors.Is(err, syscall.EMFILE) {
					t.Errorf("%s gave %v", name, err)
				}
			})
		}
		calls.Wait()
	})
}
