package main

type bug struct {
	name  string
	edits []edit
}

// edit replaces a text that occurs once in a file.
type edit struct{ file, right, wrong string }

var bugs = []bug{
	{"acknowledge before the sync", []edit{
		{"raftlog/write.go", "done < len(w.held) && w.held[done].position <= durable", "done < len(w.held)"},
	}},
	{"skip the log's sync", []edit{
		{"wal/write.go", "err := file.WriteSyncAt(b.buffer, offset)", "_, err := file.WriteAt(b.buffer, offset)"},
	}},
	{"skip a directory sync in the log", []edit{
		{"wal/manager.go", "err := l.fs.SyncDir(l.dir)", "var err error"},
	}},
	{"skip a directory sync in the store", []edit{
		{"lsm/manifest.go", "return s.fs.SyncDir(s.dir)", "return nil"},
	}},
	{"forget a vote given in a known term", []edit{
		{"raftlog/write.go", "r.Term == s.term && r.Vote == s.vote", "r.Term == s.term"},
	}},
	{"ask for votes before the term is stored", []edit{
		{"raftlog/group.go", "votes = append(votes, m)", "g.config.Handler.Send(m)"},
	}},
	{"a sick node keeps its leaderships", []edit{
		{"raftlog/election.go", "if len(successors) == 0 {", "if true {"},
	}},
	{"a shortage is final", []edit{
		{"internal/platform/fault/fault.go", "func IsShortage(err error) bool {", "func IsShortage(err error) bool {\n	err = nil"},
	}},
	{"read without ReadIndex", []edit{
		{"vshard/raftactor.go", "q.ticket = r.group.AskReadIndex()", ""},
	}},
	{"read past a group that waits", []edit{
		{"vshard/query.go", "closed, undecided := a.applier.machine.ClosedTimestamp(q.Lower, q.Upper)",
			"closed, undecided := a.applier.machine.ClosedTimestamp(q.Lower, q.Upper)\nundecided = undecided && q.Stale"},
	}},
	{"log a sequencer epoch twice", []edit{
		{"vshard/exchange.go", "		if !slices.Contains(r.owed, m.From) {",
			"		if m.From == Sequencer && m.Number <= r.applied[m.From] { r.messages = append(r.messages, m) }\n" +
				"		if !slices.Contains(r.owed, m.From) {"},
		{"calvin/outbox.go", "	if m.Number != p.received+1 {\n		return false",
			"	if m.Number != p.received+1 {\n		return m.From == SequencerID && m.Number <= p.received"},
	}},
	{"grant a lock out of order", []edit{
		{"calvin/locks.go", "func (t *lockTable) grant(k *lockedKey) {", "func (t *lockTable) grant(k *lockedKey) {\n	if last := len(k.queue) - 1; last > 0 { k.queue[0], k.queue[last] = k.queue[last], k.queue[0] }"},
	}},
	{"let a read-only participant go without waiting", []edit{
		{"calvin/exchange.go", `	"slices"`, `	"slices"
	"github.com/ordaindb/ordain/internal/engine/program"`},
		{"calvin/exchange.go", "	s.addReads(o, own)\n", `	writes := slices.ContainsFunc(o.keys, func(k ownerKey) bool { return k.access.Has(program.Writes) })
	if len(o.reads)+1 < len(o.participants) && writes && !o.mayWrite(nil, nil) {
		delete(s.exchange.batches, o.id())
		s.unfinished -= len(o.txns)
		s.locks.release(o)
		return
	}
	s.addReads(o, own)
`},
	}},
	{"skip range validation", []edit{
		{"internal/engine/exec/scan.go", "x.validateRange(&r, x.in.Uint64(), x.in.Uint64())", "_, _ = x.in.Uint64(), x.in.Uint64()"},
	}},
	{"take no lock on a range", []edit{
		{"calvin/owner.go", "o.spans = coalesce(o.spans)", "if !o.isBatch() { o.spans = nil }"},
	}},
	{"let a value outlive its time", []edit{
		{"internal/engine/exec/operate.go", "return x.now + min(ttl, math.MaxUint64-x.now)", "return x.now + min(2*ttl, math.MaxUint64-x.now)"},
	}},
	{"drop the sessions from a snapshot", []edit{
		{"vshard/applyactor.go", `	"slices"`, `	"slices"
	"github.com/ordaindb/ordain/internal/engine/keyspace"`},
		{"vshard/applyactor.go", "	a.startFrom(state, nil)\n", `	a.startFrom(state, nil)
	if a.config.Group < Sequencer {
		clock := a.applier.machine.Clock()
		a.fail((&stage{store: a.store}).Rows(nil, nil, false, clock, func(key []byte, v lsm.Value) bool {
			if _, _, record, _ := keyspace.Split(key); record && v.Timestamp < clock {
				a.store.Put(slices.Clone(key), lsm.Value{Timestamp: clock, Deleted: true})
			}
			return true
		}))
	}
`},
	}},
	{"log a new version before the finalize", []edit{
		{"calvin/entry.go", "Version: max(e.Version, format.V1)", "Version: format.Newest"},
	}},
	{"log a digest before the finalize", []edit{
		{"vshard/raftactor.go", "r.config.Host.Format() >= format.V2", "r.config.Host.Format() >= format.V1"},
	}},
	{"mark a sub-batch of the first version", []edit{
		{"calvin/subbatch.go", "if rules.Version > format.V1 {", "if rules.Version >= format.V1 {"},
	}},
	{"run a retry again", []edit{
		{"internal/engine/exec/dedup.go", "case first.sequence < attempt.sequence:", "case first.sequence <= attempt.sequence:"},
	}},
}
