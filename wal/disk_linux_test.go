package wal

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"
)

func TestEachBackendContinuesTheOthersLog(t *testing.T) {
	dir := t.TempDir()
	for round, backend := range []string{"auto", "sync", "auto", "sync"} {
		l := must(Open(dir, Options{IO: backend, SegmentSize: testSegmentSize}))
		wantNumbered(t, l, Position(20*round))
		for p := range Position(20) {
			must(l.Append(t.Context(), numbered(Position(20*round)+p+1)))
		}
		s := l.Stats()
		if (s.Backend == "io_uring") != (backend == "auto" && s.Fallback == "") || s.Direct == (s.DirectFallback != "") {
			t.Errorf("%s: %+v", backend, s)
		}
		check(l.Close())
	}
}

func TestConcurrentWritersReadersAndTruncation(t *testing.T) {
	for _, backend := range []string{"auto", "sync"} {
		l := must(Open(t.TempDir(), Options{IO: backend, SegmentSize: 4 * testSegmentSize}))
		var written, read sync.Map
		var group sync.WaitGroup
		var delivered Position
		for w := range uint64(24) {
			group.Go(func() {
				for i := range scaled(160) {
					record, ctx := variedRecord(w<<16+2*i), []context.Context{t.Context(), context.Background()}[w%2]
					if w%3 == 0 {
						written.Store(must(l.AppendAsync(record, func(p Position, err error) {
							if must(p, err) <= delivered {
								t.Errorf("callback for %d after %d", p, delivered)
							}
							delivered = p
						})), record)
						continue
					}
					p := must(l.Append(ctx, record))
					written.Store(p, record)
					for r, err := range l.Records(p) {
						if err == nil {
							read.Store(r.Position, bytes.Clone(r.Data))
						} else if !errors.Is(err, ErrTruncated) {
							t.Error(err)
						}
						if r.Position > p {
							break
						}
					}
					l.Truncate(p - min(p, 100))
				}
			})
		}
		group.Wait()
		check(l.Close())
		compared := 0
		for p, got := range read.Range {
			if want, _ := written.Load(p); !bytes.Equal(got.([]byte), want.([]byte)) {
				t.Fatalf("%s: record %d is wrong", backend, p)
			}
			compared++
		}
		if s := l.Stats(); compared == 0 || s.Records != 24*scaled(160) || s.First == 1 {
			t.Errorf("%s: compared %d; %+v", backend, compared, s)
		}
	}
}

const victimVariable = "WAL_TEST_VICTIM_DIR"

// appendUntilKilled prints each position that is acknowledged.
func appendUntilKilled(dir string) {
	l := must(Open(dir, Options{SegmentSize: 8 * testSegmentSize}))
	slots := make(chan struct{}, 16)
	for p, end := l.Stats().Durable+1, time.Now().Add(time.Minute); time.Now().Before(end); p++ {
		slots <- struct{}{}
		must(l.AppendAsync(numbered(p), func(p Position, err error) {
			fmt.Println(must(p, err))
			l.Truncate(p - min(p, 100))
			<-slots
		}))
	}
	check(l.Close())
}

func TestKilledProcess(t *testing.T) {
	if dir := os.Getenv(victimVariable); dir != "" {
		appendUntilKilled(dir)
		return
	}
	dir := t.TempDir()
	for round := range scaled(16) {
		victim := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestKilledProcess$")
		victim.Env, victim.Stderr = append(os.Environ(), victimVariable+"="+dir), os.Stderr
		output := must(victim.StdoutPipe())
		check(victim.Start())
		var acked Position
		for lines, n := bufio.NewScanner(output), uint64(0); lines.Scan(); n++ {
			must(fmt.Sscan(lines.Text(), &acked))
			if n == 100+37*round {
				_, err := Open(dir, Options{})
				check(victim.Process.Kill())
				wantError(t, "Open beside the process", err, ErrLocked)
			}
		}
		if err := victim.Wait(); victim.ProcessState.Exited() {
			t.Fatalf("the process ended by itself: %v", err)
		}
		l := must(Open(dir, Options{SegmentSize: 8 * testSegmentSize}))
		wantNumbered(t, l, max(acked, l.Stats().Durable))
		check(l.Close())
	}
}

func TestAppendDoesNotAllocate(t *testing.T) {
	l := must(Open(t.TempDir(), Options{}))
	defer l.Close()
	record := noise(1, 128)
	if n := testing.AllocsPerRun(20, func() { must(l.Append(context.Background(), record)) }); n > 0 {
		t.Errorf("a lone Append allocates %v times", n)
	}
	done := func(Position, error) {}
	if n := testing.AllocsPerRun(10_000, func() { must(l.AppendAsync(record, done)) }); n > 0 {
		t.Errorf("AppendAsync allocates %v times", n)
	}
}
