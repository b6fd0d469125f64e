package wal

import (
	"context"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

const benchSegmentSize = 16 << 20

// recordSource gives records that do not compress, not even against each other.
func recordSource(size int) func(i int) []byte {
	pool := noise(2, 2*maxBatchSize)
	return func(i int) []byte { return pool[i%(len(pool)/size)*size:][:size] }
}

// eachBackend runs a benchmark on logs that have reached their steady state.
func eachBackend(b *testing.B, name string, run func(*testing.B, *Log)) {
	for _, backend := range []string{"auto", "sync"} {
		l := must(Open(b.TempDir(), Options{IO: backend, SegmentSize: benchSegmentSize}))
		warm := sync.OnceFunc(func() {
			record := noise(1, 1<<20)
			for range 6 * benchSegmentSize / len(record) {
				must(l.Append(context.Background(), record))
			}
			l.Truncate(l.Stats().Durable)
		})
		b.Run(name+"/"+l.Stats().Backend, func(b *testing.B) {
			warm()
			before := l.Stats()
			b.ReportAllocs()
			b.ResetTimer()
			run(b, l)
			after := l.Stats()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "records/s")
			b.ReportMetric(float64(after.Records-before.Records)/float64(after.Batches-before.Batches), "records/batch")
		})
		if err := l.Close(); err != nil {
			b.Fatal(err)
		}
	}
}

func appendFrom(ctx context.Context, writers, size int) func(*testing.B, *Log) {
	return func(b *testing.B, l *Log) {
		b.SetBytes(int64(size))
		record := recordSource(size)
		var taken atomic.Int64
		var group sync.WaitGroup
		for range writers {
			group.Go(func() {
				for i := taken.Add(1); i <= int64(b.N); i = taken.Add(1) {
					if p := must(l.Append(ctx, record(int(i)))); p%64 == 0 {
						l.Truncate(p)
					}
				}
			})
		}
		group.Wait()
	}
}

func BenchmarkAppend(b *testing.B) {
	for _, c := range []struct{ writers, size int }{{1, 128}, {16, 128}, {256, 128}, {64, 64 << 10}} {
		eachBackend(b, fmt.Sprintf("%dx%dB", c.writers, c.size), appendFrom(context.Background(), c.writers, c.size))
	}
	eachBackend(b, "1x128B-cancellable", appendFrom(b.Context(), 1, 128))
	eachBackend(b, "256x128B-cancellable", appendFrom(b.Context(), 256, 128))
}

func BenchmarkAppendAsync(b *testing.B) {
	for _, c := range []struct{ pending, size int }{{1, 128}, {2, 8 << 10}, {8192, 128}, {128, 64 << 10}} {
		eachBackend(b, fmt.Sprintf("%dx%dB", c.pending, c.size), func(b *testing.B, l *Log) {
			b.SetBytes(int64(c.size))
			record, slots := recordSource(c.size), make(chan struct{}, c.pending)
			done := func(p Position, err error) {
				if must(p, err)%64 == 0 {
					l.Truncate(p)
				}
				<-slots
			}
			for i := range b.N {
				slots <- struct{}{}
				must(l.AppendAsync(record(i), done))
			}
			for range c.pending {
				slots <- struct{}{}
			}
		})
	}
}

// BenchmarkBareOverwrite is what the disk gives with no log on top.
func BenchmarkBareOverwrite(b *testing.B) {
	disk := must(vfs.NewOS("sync"))
	file := must(disk.Open(filepath.Join(b.TempDir(), "bare"), vfs.Create|vfs.Direct))
	defer file.Close()
	const fileSize = 4 * benchSegmentSize
	if err := file.WriteSyncAt(vfs.Aligned(fileSize), 0); err != nil {
		b.Fatal(err)
	}
	for _, c := range []struct{ writers, size int }{{1, blockSize}, {4, 1 << 20}} {
		b.Run(fmt.Sprintf("%dx%dB", c.writers, c.size), func(b *testing.B) {
			b.SetBytes(int64(c.size))
			block := vfs.Aligned(c.size)
			copy(block, noise(3, c.size))
			var taken atomic.Int64
			var group sync.WaitGroup
			for range c.writers {
				group.Go(func() {
					for i := taken.Add(1); i <= int64(b.N); i = taken.Add(1) {
						must(0, file.WriteSyncAt(block, i*int64(c.size)%fileSize))
					}
				})
			}
			group.Wait()
		})
	}
}

func BenchmarkRecords(b *testing.B) {
	const count, size = 200_000, 128
	l := must(Open(b.TempDir(), Options{}))
	defer l.Close()
	records := noise(4, count*size)
	for i := range count {
		must(l.AppendAsync(records[i*size:][:size], nil))
	}
	must(l.Append(b.Context(), nil))
	b.SetBytes(count * size)
	b.ReportAllocs()
	for b.Loop() {
		for r, err := range l.Records(1) {
			must(r, err)
		}
	}
}
