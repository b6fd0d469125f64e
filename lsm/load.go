package lsm

import (
	"bytes"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

const (
	// maxHeld is the most data that a Prefetch loads.
	maxHeld   = 16 << 20
	heldChunk = 32 << 10
	// roundKeys and roundBytes bound the blocks that are held for one round.
	roundKeys  = 512
	roundBytes = 4 << 20
)

// Load reads the keys that were in no memtable when they were added. It
// blocks, and may run on any goroutine between the last Add and the first Get
// while the writer goes on. Get reads by itself whatever Load has not, be that
// for an error or because 16 MiB of values are held already.
func (p *Prefetch) Load() error {
	if len(p.cold) == 0 {
		return nil
	}
	// These tables may be newer than the Add. That is harmless: whatever was
	// put since has passed through the active memtable, and wins in Get.
	v, err := p.store.pin()
	if err != nil {
		return err
	}
	defer p.store.unpin(v.tree)
	l := loader{Prefetch: p, tree: v.tree, prober: probers.Get().(*prober)}
	defer l.prober.release(p.store)

	var sorted []*probe
	for i := range p.cold {
		if cold := &p.cold[i]; !cold.done {
			*cold = probe{key: cold.key, at: Latest}
			sorted = append(sorted, cold)
		}
	}
	slices.SortFunc(sorted, func(a, b *probe) int { return bytes.Compare(a.key, b.key) })
	for pending := range slices.Chunk(sorted, roundKeys) {
		for err == nil && len(pending) > 0 {
			if pending, err = l.advance(pending); err == nil {
				err = l.readRound(pending)
			}
		}
	}
	p.store.counts.prefetchedKeys.Add(l.loaded)
	for _, cold := range sorted {
		cold.need, cold.got = part{}, nil
	}
	return err
}

// loader is one call of Load.
type loader struct {
	*Prefetch
	tree              *tree
	prober            *prober
	loaded, heldBytes int64
}

// advance takes every probe as far as it goes, and returns those that wait.
func (l *loader) advance(probes []*probe) (waiting []*probe, err error) {
	for _, p := range probes {
		if l.heldBytes >= maxHeld {
			return nil, nil
		}
		if err := l.prober.advance(p, l.tree); err != nil {
			return nil, err
		}
		if p.done {
			l.hold(&p.value)
		} else {
			waiting = append(waiting, p)
		}
	}
	return waiting, nil
}

// hold copies v's data out of its block, which can then be freed.
func (l *loader) hold(v *Value) {
	l.loaded++
	l.heldBytes += int64(len(v.Data))
	if len(v.Data) == 0 || len(v.Data) > heldChunk/4 {
		v.Data = bytes.Clone(v.Data)
		return
	}
	if len(v.Data) > cap(l.held)-len(l.held) {
		l.held = make([]byte, 0, heldChunk)
	}
	l.held = append(l.held, v.Data...)
	v.Data = slices.Clip(l.held[len(l.held)-len(v.Data):])
}

// readRound reads in one batch the parts that the probes wait for, or as many
// as memory and descriptors allow, and at least one.
func (l *loader) readRound(probes []*probe) error {
	if len(probes) == 0 {
		return nil
	}
	s := l.store
	got := make(map[part]*cached, len(probes))
	parts, reads, err := l.planRound(probes, got)
	if err == nil {
		s.fs.ReadBatch(reads)
		s.counts.prefetchBatches.Add(1)
		l.prober.misses += int64(len(reads))
	}
	for _, p := range parts {
		s.budget.files.release(p.table)
	}
	if err != nil {
		return err
	}
	for i, p := range parts {
		if reads[i].Err != nil {
			return p.table.readError(reads[i].Err, reads[i].Off)
		}
		e, err := p.decode(reads[i].Buf)
		if err != nil {
			return err
		}
		got[p] = s.budget.cache.add(p, e)
	}
	for _, p := range probes {
		p.got = got[p.need]
	}
	return nil
}

// planRound returns the parts to read, each holding its table's descriptor,
// and enters them in planned.
func (l *loader) planRound(probes []*probe, planned map[part]*cached) (parts []part, reads []vfs.Read, err error) {
	size := int64(0)
	for _, p := range probes {
		if _, ok := planned[p.need]; ok || size >= roundBytes {
			continue
		}
		t := p.need.table
		start, end := p.need.extent()
		file, err := l.store.budget.files.acquire(t, len(parts) == 0)
		if err != nil {
			return parts, nil, t.readError(err, start)
		}
		if file == nil {
			break
		}
		planned[p.need] = nil
		parts = append(parts, p.need)
		reads = append(reads, vfs.Read{File: file, Buf: p.need.buffer(), Off: start})
		// What counts is the size once decompressed.
		size += (end - start) * max(t.raw/t.size, 1)
	}
	return parts, reads, nil
}
