package calvin

import (
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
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
		for ; n < min(len(txns), maxWave) && s.env.Procedures.IsCostly(txns[n].Code); n++ {
			if joined := joinWave(used, &txns[n]); !joined {
				break
			}
		}
		if n > 1 && s.work < s.workLimit {
			s.runWave(txns[:n], &p.rules)
		} else {
			n = 1
			s.runLocal(&txns[0], s.cells, &p.rules)
		}
		txns = txns[n:]
	}
	// What they made is in use until the entry's writes are stored.
	for _, x := range s.workers {
		x.Release()
	}
}

// joinWave adds the slots of t to those that a wave uses, unless they conflict.
func joinWave(used map[int32]program.Access, t *transaction) bool {
	free := true
	t.Mentions(func(_ []byte, slot int32, access program.Access) {
		free = free && (used[slot] == 0 || (used[slot]|access)&program.Writes == 0)
	})
	if free {
		t.Mentions(func(_ []byte, slot int32, access program.Access) { used[slot] |= access })
	}
	return free
}

func (s *Scheduler) runWave(wave []transaction, rules *exec.Rules) {
	for len(s.workers) < len(wave) {
		s.workers = append(s.workers, exec.NewExecutor(&s.env, nil))
	}
	// The storage serves one goroutine, so the workers find all they read loaded.
	for i := range wave {
		wave[i].Mentions(func(_ []byte, slot int32, access program.Access) {
			if access.Has(program.Reads) {
				s.executor.Load(s.cells[slot])
			}
		})
	}
	if s.executor.Err() != nil {
		return
	}
	s.stamp(&wave[0])
	var replies [maxWave]exec.Reply
	s.env.Parallel(len(wave), func(i int) { replies[i] = s.workers[i].Run(&wave[i].Txn, s.cells, rules, s.clock) })
	for i, x := range s.workers[:len(wave)] {
		s.executor.Fail(x.Err())
		if s.work >= s.workLimit {
			x.RollBack()
			s.refuse(&wave[i], exec.Deferred)
			continue
		}
		s.position = wave[i].Position
		s.keep(&wave[i], x, replies[i])
	}
}
