package calvin

import (
	"bytes"
	"fmt"
	"hash/maphash"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Plan is a decoded entry with its keys worked out. It depends on no state, so
// it is made while the entry is still being written.
type Plan struct {
	Entry
	rules exec.Rules
	txns  []transaction
	// batches and reads have an element for each message, of whichever kind.
	batches [][]*lockOwner
	reads   [][]remoteReads
	// access is the union of the epoch's transactions'.
	access program.Access
	// allAccess also covers the transactions of the sub-batches.
	allAccess program.Access

	keys  []planKey
	slots []int32
	// uses has what each of slots does with its key.
	uses  []program.Access
	table []int32 // open addressing: 1 + an index into keys, or 0
	arena []byte
	seed  maphash.Seed

	self   uint16
	routes *routing.Table
}

// planKey is one distinct key of a plan.
type planKey struct {
	stored []byte
	hash   uint64
	vShard uint16
	access program.Access
	// owner and slot number the key within the owner that was built last.
	owner *lockOwner
	slot  int32
}

// transaction is a request whose keys are numbered.
type transaction struct {
	exec.Txn
	origin Origin
	// firstUse is where its Slots begin in the plan that it came from.
	firstUse  int32
	sequenced bool
}

// init sets what r says. Plan.addKeys sets the rest.
func (t *transaction) init(r *Ordered) {
	t.origin, t.Tenant, t.Code = r.Origin, r.Tenant, r.Code
	t.DedupKey, t.Sequence = r.DedupKey, r.Sequence
	t.Epoch, t.Position, t.sequenced = r.Epoch, r.Position, r.Sequenced
}

// Keys yields the stored keys that the entry may touch on this vShard, and
// whether it needs the value of each. Storage numbers them in this order.
func (p *Plan) Keys(yield func(key []byte, read bool) bool) {
	for i := range p.keys {
		if k := &p.keys[i]; k.vShard == p.self && !yield(k.stored, k.access.Has(program.Reads)) {
			return
		}
	}
}

// Access returns the union of what the entry's transactions do, those of its
// sub-batches too.
func (p *Plan) Access() program.Access { return p.allAccess }

// Len returns the number of transactions in the entry's own epoch.
func (p *Plan) Len() int { return len(p.txns) }

const (
	// maxRecycledKeys keeps one huge epoch from holding its memory for ever.
	maxRecycledKeys = 16 << 10
	maxSparePlans   = 8
)

// planner makes plans and reuses their memory.
type planner struct {
	self   uint16
	routes *routing.Table
	spare  []*Plan
}

func (pl *planner) newPlan() *Plan {
	if n := len(pl.spare); n > 0 {
		p := pl.spare[n-1]
		pl.spare = pl.spare[:n-1]
		return p
	}
	return &Plan{self: pl.self, routes: pl.routes, seed: maphash.MakeSeed()}
}

// Recycle takes back a plan that the caller has finished with.
func (pl *planner) Recycle(p *Plan) {
	isHuge := cap(p.slots) > 4*maxRecycledKeys || cap(p.arena) > 64*maxRecycledKeys
	if isHuge || len(pl.spare) == maxSparePlans {
		return
	}
	clear(p.txns)
	clear(p.keys)
	*p = Plan{txns: p.txns[:0], keys: p.keys[:0], slots: p.slots[:0], uses: p.uses[:0], table: p.table[:0], arena: p.arena[:0],
		seed: p.seed, self: p.self, routes: p.routes}
	pl.spare = append(pl.spare, p)
}

// Prepare decodes an entry. The plan points into data, which must not change.
// An error means that the log is corrupt or from a later release.
func (pl *planner) Prepare(data []byte) (*Plan, error) {
	p := pl.newPlan()
	entry, err := DecodeEntry(data)
	if err != nil {
		return nil, err
	}
	p.Entry, p.rules = entry, entry.rules()
	p.resize(min(len(data)/8, 8*MaxEpochRequests))
	if err := p.addMessages(); err != nil {
		return nil, err
	}
	for in := wire.NewReader(p.Requests); in.Len() > 0; {
		request := Ordered{Request: ReadRequest(&in), Position: uint32(len(p.txns))}
		if err := in.Err(); err != nil {
			return nil, err
		}
		p.txns = append(p.txns, transaction{})
		t := &p.txns[len(p.txns)-1]
		t.init(&request)
		if err := p.addKeys(t); err != nil {
			return nil, err
		}
		p.access |= t.Access
		if pl.self != SequencerID && !p.isLocal(t) {
			return nil, fmt.Errorf("transaction %d has a key of another vShard: %w", t.Position, wire.ErrMalformed)
		}
	}
	if p.access.Has(program.NoQueue) {
		p.markQueued(p.txns)
	}
	return p, nil
}

func (p *Plan) isLocal(t *transaction) bool {
	if p.routes.VShards() == 1 {
		return true
	}
	var buffer [4]uint16
	participants := p.addParticipants(buffer[:0], t)
	return len(participants) == 1 && participants[0] == p.self
}

// addParticipants adds the vShards that t involves to a sorted set.
func (p *Plan) addParticipants(set []uint16, t *transaction) []uint16 {
	set = routing.Include(set, p.routes.Owner(t.Route))
	for _, slot := range t.Slots {
		set = routing.Include(set, p.keys[slot].vShard)
	}
	for _, s := range t.spans() {
		set = p.routes.AddOwners(set, s.Lower, s.Upper)
	}
	return set
}

// markQueued finds, among the transactions of an epoch or a batch, those that
// would rather fail than follow an earlier one's write.
func (p *Plan) markQueued(txns []transaction) {
	written := map[int32]bool{}
	var cleared []span
	for i := range txns {
		t := &txns[i]
		t.Mentions(func(key []byte, slot int32, _ program.Access) {
			if !t.Access.Has(program.NoQueue) || t.Behind != nil {
				return
			}
			if written[slot] || anyConflicts(cleared, p.keys[slot].stored, false) {
				t.Behind = key
			}
		})
		if t.Behind != nil {
			continue
		}
		t.Mentions(func(_ []byte, slot int32, access program.Access) {
			written[slot] = written[slot] || access.Has(program.Writes)
		})
		cleared = coalesce(append(cleared, t.spans()...))
	}
}

func (p *Plan) addMessages() error {
	if len(p.Messages) == 0 {
		return nil
	}
	p.batches, p.reads = make([][]*lockOwner, len(p.Messages)), make([][]remoteReads, len(p.Messages))
	for i, m := range p.Messages {
		var err error
		if m.From == SequencerID {
			p.batches[i], err = p.addSubBatch(m.Body)
		} else {
			p.reads[i], err = decodeRemoteReads(m)
		}
		if err != nil {
			return fmt.Errorf("message %d from %d: %w", m.Number, m.From, err)
		}
	}
	return nil
}

func (p *Plan) addSubBatch(body []byte) ([]*lockOwner, error) {
	sub, err := decodeSubBatch(body)
	if err != nil {
		return nil, err
	}
	owners := make([]*lockOwner, len(sub.batches))
	for i, batch := range sub.batches {
		if owners[i], err = p.addOwner(batch, sub.rules); err != nil {
			return nil, err
		}
	}
	return owners, nil
}

// addKeys fills in what t has beside its request.
func (p *Plan) addKeys(t *transaction) error {
	first := len(p.slots)
	summary, err := program.Summarize(t.Code, func(key []byte, access program.Access) {
		start := p.reserve(1 + len(t.Tenant) + len(key))
		p.arena = keyspace.AppendKey(p.arena, t.Tenant, key)
		if k, added := p.intern(start, access, anyVShard); added {
			k.vShard = p.routes.OwnerOf(key)
		}
	})
	if err != nil {
		return err
	}
	p.allAccess |= summary.Access
	t.Access, t.Own, t.Format = summary.Access, summary.Own, summary.Format
	if p.routes.VShards() > 1 || len(t.DedupKey) > 0 {
		t.Route = routing.Hash(summary.First)
	}
	if len(t.DedupKey) > 0 {
		// The same name on two vShards is two deduplication entries, so the
		// coordinator is part of what is looked up, though not of what is stored.
		start := p.reserve(4 + len(t.Tenant) + len(t.DedupKey))
		coordinator := p.routes.Owner(t.Route)
		p.arena = keyspace.AppendDedupKey(p.arena, t.Tenant, t.DedupKey)
		p.intern(start, program.Reads|program.Writes, coordinator)
	}
	t.Slots, t.firstUse = p.slots[first:len(p.slots):len(p.slots)], int32(first)
	return nil
}

// reserve finds space for size bytes without moving the keys made so far.
func (p *Plan) reserve(size int) (start int) {
	if cap(p.arena)-len(p.arena) < size {
		p.arena = make([]byte, 0, max(size, min(2*cap(p.arena), 1<<20), 256))
	}
	return len(p.arena)
}

// anyVShard is the vShard of a user's key that is not yet placed. Equal bytes
// imply an equal vShard for those.
const anyVShard = 0xFFFF

// intern gives a slot to the key at the arena's end, from start.
func (p *Plan) intern(start int, access program.Access, vShard uint16) (k *planKey, added bool) {
	if 2*len(p.keys) >= len(p.table) {
		p.resize(4 * len(p.keys))
	}
	p.uses = append(p.uses, access)
	stored := p.arena[start:len(p.arena):len(p.arena)]
	hash, mask := maphash.Bytes(p.seed, stored), uint64(len(p.table)-1)
	at := hash & mask
	for ; p.table[at] != 0; at = (at + 1) & mask {
		k = &p.keys[p.table[at]-1]
		if k.hash == hash && bytes.Equal(k.stored, stored) && (vShard == anyVShard || vShard == k.vShard) {
			k.access |= access
			p.arena = p.arena[:start]
			p.slots = append(p.slots, p.table[at]-1)
			return k, false
		}
	}
	p.slots = append(p.slots, int32(len(p.keys)))
	p.keys = append(p.keys, planKey{stored: stored, hash: hash, access: access, vShard: vShard})
	p.table[at] = int32(len(p.keys))
	return &p.keys[len(p.keys)-1], true
}

func (p *Plan) resize(atLeast int) {
	size := 16
	for size < atLeast {
		size *= 2
	}
	p.table = append(p.table[:0], make([]int32, size)...)
	for i := range p.keys {
		at := p.keys[i].hash & uint64(size-1)
		for p.table[at] != 0 {
			at = (at + 1) & uint64(size-1)
		}
		p.table[at] = int32(i + 1)
	}
}

// usesOf returns what t, which came from p, does with each of its slots.
func (p *Plan) usesOf(t *transaction) []program.Access { return p.uses[t.firstUse:][:len(t.Slots)] }
