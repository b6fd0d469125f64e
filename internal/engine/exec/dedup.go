package exec

import (
	"bytes"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// dedupLifetime is how long a retry finds the first outcome.
const dedupLifetime = uint64(24 * time.Hour)

// dedupEntry is the stored outcome of a transaction that must run at most once.
type dedupEntry struct {
	route uint64
	// fingerprint is the hash of the code without its declarations.
	fingerprint uint64
	sequence    uint64
	reply       Reply
}

func (e *dedupEntry) appendTo(b []byte) []byte {
	b = wire.Fixed(b, e.route)
	b = wire.Fixed(b, e.fingerprint)
	b = wire.Uint(b, e.sequence)
	return append(b, e.reply...)
}

func readDedupEntry(value []byte) (e dedupEntry) {
	in := wire.NewReader(value)
	e.route = in.Fixed()
	e.fingerprint = in.Fixed()
	e.sequence = in.Uint64()
	e.reply = in.Rest()
	return e
}

// DedupRoute returns the hash that places the deduplication entry with this value.
func DedupRoute(value []byte) uint64 { return readDedupEntry(value).route }

// Recall returns the first outcome of the transaction code, given the value of its
// deduplication entry. It returns nil if the entry is another transaction's.
func Recall(value, code []byte) Reply {
	summary, _ := program.Summarize(code, nil) // The code has been checked.
	first := readDedupEntry(value)
	if first.fingerprint != xxhash.Sum64(code[:summary.Own]) {
		return nil
	}
	return first.reply
}

// runOnce runs t unless its deduplication entry has an outcome already.
func (x *Executor) runOnce(t *Txn) Reply {
	c := x.cells[t.Slots[len(t.Slots)-1]]
	entry := dedupEntry{route: t.Route, fingerprint: xxhash.Sum64(t.Code[:t.Own]), sequence: t.Sequence}
	if reply := x.recall(c, &entry); reply != nil {
		return reply
	}
	entry.reply = x.operations(t)
	if x.status == Mispredicted {
		// It comes again with other keys, and must then run.
		return entry.reply
	}
	start := x.reserve(32 + len(entry.reply))
	x.arena = entry.appendTo(x.arena)
	x.set(c, lsm.Value{Data: x.arena[start:], Expires: x.now + dedupLifetime})
	x.written += len(entry.reply)
	return entry.reply
}

// recall returns the reply to an attempt that must not run, or nil.
func (x *Executor) recall(c *Cell, attempt *dedupEntry) Reply {
	x.Load(c)
	if !c.Value.Live(x.now) {
		return nil
	}
	first := readDedupEntry(c.Value.Data)
	switch {
	case first.sequence < attempt.sequence:
		return nil
	case first.sequence > attempt.sequence:
		return Refusal(superseded)
	case first.fingerprint != attempt.fingerprint:
		return Refusal(idReused)
	}
	x.read += len(first.reply)
	return bytes.Clone(first.reply)
}
