package lsm

const (
	// learnAfter is the cost, in keys, of a stretch that is worth remembering.
	learnAfter = 16
	jumpCost   = 4
)

// deadStretch is the dead keys that one call of Next has passed in a row.
type deadStretch struct {
	started bool
	// from is the bound at which the stretch starts, and edge the one it has reached.
	from, edge []byte
	cost       int
	// watch is set once the stretch is being walked again to be remembered.
	watch *watch
	proof deadProof
	// blind says that the iterator's view is too old to vouch for the store.
	blind bool
}

// passDead is told that the newest version of the current key is dead. It
// jumps over the span that is known around the key, or else learns one.
func (it *Iterator) passDead() {
	o, d, spans := &it.options, &it.dead, it.view.spans
	if o.OnDamage != nil {
		return
	}
	edge, proof, known := spans.find(it.key, o.At, o.Reverse)
	switch {
	case known && !d.started:
		// What follows becomes a span of its own, so that readers a little in
		// the past can still use this one.
		d.from = append(d.from[:0], edge...)
	case known:
		d.cost += jumpCost
		d.edge = append(d.edge[:0], edge...)
	default:
		if !d.started {
			d.from = boundOf(d.from, it.key, o.Reverse)
		}
		d.cost++
		d.edge = boundOf(d.edge, it.key, !o.Reverse)
		proof = deadProof{since: it.value.deadFrom(), keys: 1}
	}
	d.started = true
	d.proof.add(proof)
	if d.cost >= learnAfter && d.watch == nil && !d.blind && it.startWatch() {
		edge, known = d.from, true
	}
	if known {
		if edge == nil {
			edge = []byte{}
		}
		it.seek(edge)
	}
}

// boundOf returns the bound just below key or just above it.
func boundOf(dst, key []byte, above bool) []byte {
	if above {
		return keyAfter(dst, key)
	}
	return append(dst[:0], key...)
}

// startWatch prepares to walk the stretch again. A Put either came before the
// watch, and then the second walk sees it, or it tells the watch.
func (it *Iterator) startWatch() bool {
	d, spans := &it.dead, it.view.spans
	w := spans.watch(d.from, it.options.Reverse)
	if d.blind = it.store.view.Load().active != it.view.active; d.blind {
		spans.learn(w, nil, deadProof{})
		return false
	}
	// Keys that were dropped below the horizon are not met, but an older
	// iterator may still have to see them.
	d.watch, d.proof = w, deadProof{since: it.view.horizon}
	return true
}

func (it *Iterator) endStretch() {
	d := &it.dead
	if d.watch != nil {
		it.view.spans.learn(d.watch, d.edge, d.proof)
		d.watch = nil
	}
	d.started, d.cost = false, 0
}
