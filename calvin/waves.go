package calvin

import (
	"bytes"
	"cmp"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// maxWave bounds the calls that run side by side.
const maxWave = 32

// runInWaves runs an epoch in order, but for runs of costly calls that do not
// conflict. Those run side by side, and their effects are then kept in order.
func (s *Scheduler) runInWaves(p *Plan) {
	used := map[int32]program.Access{}
	for txns := p.txns; len(txns) > 0; {
		clear(used)
		n := 0
		for n < min(len(txns), maxWave) && s.isCostly(&txns[n]) && joins(used, &txns[n]) {
			n++
		}
		if n > 1 && s.work < s.limits.Work {
			s.runWave(txns[:n], &p.rules)
		} else {
			n = 1
			s.runLocal(&txns[0], s.cells, &p.rules)
		}
		txns = txns[n:]
	}
	// What they made is in use until the entry's writes are stored.
	for _, x := range s.workers {
		x.arena = nil
	}
}

func (s *Scheduler) isCostly(t *transaction) bool {
	code := bytes.TrimLeft(t.Code, string(rune(opcode.NoQueue)))
	if len(code) == 0 || opcode.Code(code[0]) != opcode.Call {
		return false
	}
	in := wire.NewReader(code[1:])
	name, version, _ := program.ReadCall(&in)
	procedure := s.env.Procedures.find(name, version)
	return procedure != nil && procedure.Costly
}

// joins adds the slots of t to those that a wave uses, unless they conflict.
func joins(used map[int32]program.Access, t *transaction) bool {
	free := true
	t.accesses(func(_ []byte, slot int32, access program.Access) {
		free = free && (used[slot] == 0 || (used[slot]|access)&program.Writes == 0)
	})
	if free {
		t.accesses(func(_ []byte, slot int32, access program.Access) { used[slot] |= access })
	}
	return free
}

func (s *Scheduler) runWave(wave []transaction, limits *Rules) {
	for len(s.workers) < len(wave) {
		s.workers = append(s.workers, &executor{env: &s.env})
	}
	// The storage serves one goroutine, so the workers find all they read loaded.
	for i := range wave {
		wave[i].accesses(func(_ []byte, slot int32, access program.Access) {
			if access&program.Reads != 0 {
				s.executor.load(s.cells[slot])
			}
		})
	}
	if s.executor.err != nil {
		return
	}
	s.stamp(&wave[0])
	var replies [maxWave]Reply
	s.env.Parallel(len(wave), func(i int) { replies[i] = s.workers[i].run(&wave[i], s.cells, limits, s.clock) })
	for i, x := range s.workers[:len(wave)] {
		s.executor.err = cmp.Or(s.executor.err, x.err)
		x.err = nil
		if s.work >= s.limits.Work {
			x.rollBack()
			s.report(&wave[i], Refusal(Deferred))
			continue
		}
		s.position = wave[i].Position
		s.keep(&wave[i], x, replies[i])
	}
}
