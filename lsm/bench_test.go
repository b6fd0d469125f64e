package lsm

import (
	"context"
	"math/rand/v2"
	"strconv"
	"testing"
)

func accounts(n int) [][]byte {
	keys := make([][]byte, n)
	for i, k := range rand.New(rand.NewPCG(1, 1)).Perm(n) {
		keys[i] = numbered(k)
	}
	return keys
}

// transferEpoch reads and writes every key, as the engine does for an epoch.
func transferEpoch(t testing.TB, s *Store, keys [][]byte, now uint64) {
	p := s.NewPrefetch()
	defer p.Release()
	for _, key := range keys {
		p.Add(key, true)
	}
	must(t, p.Load())
	var balance [8]byte
	for i := range keys {
		v, err := p.Get(i)
		if err != nil {
			t.Fatal(err)
		}
		data := strconv.AppendUint(balance[:0], 1000+(v.Timestamp+uint64(i))%997, 10)
		p.Put(i, Value{Data: data, Timestamp: now, Position: uint32(i / 2)})
	}
}

func keepUp(t testing.TB, s *Store) {
	if s.NeedsCheckpoint() {
		s.Checkpoint(nil, 0)
	}
	if s.Pressure() >= 1 {
		must(t, s.Wait(context.Background()))
	}
}

// BenchmarkTransfer is per key read and written, with every version retained.
func BenchmarkTransfer(b *testing.B) {
	const epoch = 500
	s := open(b, b.TempDir(), Options{Budget: NewBudget(1<<30, 0)})
	keys, random := accounts(100_000), rand.New(rand.NewPCG(2, 2))
	b.ReportAllocs()
	b.ResetTimer()
	for n := 0; n < b.N; n += epoch {
		start := random.IntN(len(keys) - epoch)
		transferEpoch(b, s, keys[start:start+epoch], 1<<60+uint64(n)*1000+random.Uint64N(1000))
		keepUp(b, s)
	}
	b.ReportMetric(s.Stats().WriteAmplification, "write-amp")
	b.ReportMetric(float64(s.Stats().TableBytes)/float64(b.N), "disk-B/op")
}

func BenchmarkInsert(b *testing.B) {
	s := open(b, b.TempDir(), Options{Budget: NewBudget(128<<20, 0)})
	v, key := sized(1, 100)(0), make([]byte, 0, 16)
	for i := uint64(0); b.Loop(); i++ {
		s.Put(strconv.AppendUint(key, i*0x9e3779b97f4a7c15, 16), v)
		keepUp(b, s)
	}
	b.ReportMetric(s.Stats().WriteAmplification, "write-amp")
}

func BenchmarkRead(b *testing.B) {
	dir, keys := b.TempDir(), accounts(1_000_000)
	s := open(b, dir, Options{Budget: NewBudget(128<<20, 0)})
	for i, key := range keys {
		s.Put(key, sized(1, 100)(i))
		keepUp(b, s)
	}
	settle(b, s, 0)
	must(b, s.Close())
	for _, c := range []struct {
		name   string
		budget int64
	}{{"cached", 1 << 30}, {"cold", 12 << 20}} {
		s := open(b, dir, Options{Budget: NewBudget(c.budget, 0), ReadOnly: true})
		for _, key := range keys[:200_000] {
			_, err := s.Get(key, 1)
			must(b, err)
		}
		benchmarkReads(b, c.name, s, keys)
	}
}

func benchmarkReads(b *testing.B, name string, s *Store, keys [][]byte) {
	b.Run(name+"/get", func(b *testing.B) {
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			if v, err := s.Get(keys[i%len(keys)], 1); err != nil || v.Timestamp != 1 {
				b.Fatal(v, err)
			}
		}
	})
	b.Run(name+"/scan50", func(b *testing.B) {
		b.ReportAllocs()
		for i := 0; b.Loop(); i++ {
			it, err := s.NewIterator(IterOptions{Lower: keys[i%len(keys)], At: 1})
			for n := 0; err == nil && n < 50 && it.Next(); {
				n++
			}
			if err != nil || it.Close() != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run(name+"/prefetch", func(b *testing.B) {
		b.ReportAllocs()
		for i := 0; i < b.N; i += 500 {
			p := s.NewPrefetch()
			for _, key := range keys[i%len(keys):][:500] {
				p.Add(key, true)
			}
			must(b, p.Load())
			p.Release()
		}
	})
}
