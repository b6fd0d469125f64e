package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"
)

// Weather is what the network does to frames. In the zero Weather each link
// delivers them once, in order and soon.
type Weather struct {
	// Loss, Repeat and Delay are the chances for each frame. One that is
	// repeated or delayed arrives within Longest, and others overtake it.
	Loss, Repeat, Delay float64
	Longest             time.Duration
}

type link struct{ from, to *Machine }

type linkState struct {
	// cuts counts the partitions that cross the link.
	cuts int
	// busyUntil is when the last frame that keeps its order arrives.
	busyUntil time.Duration
}

func (w *World) link(from, to *Machine) *linkState {
	l := w.links[link{from, to}]
	if l == nil {
		l = &linkState{}
		w.links[link{from, to}] = l
	}
	return l
}

// Cut drops what is sent from any of one set of machines to any of another,
// silently, until heal is called.
func (w *World) Cut(from, to []*Machine) (heal func()) {
	change := func(by int) {
		for _, a := range from {
			for _, b := range to {
				w.link(a, b).cuts += by
			}
		}
	}
	change(1)
	return func() { change(-1) }
}

// Isolate cuts some machines off from the rest, both ways.
func (w *World) Isolate(side ...*Machine) (heal func()) {
	rest := w.Others(side...)
	out, in := w.Cut(side, rest), w.Cut(rest, side)
	return func() {
		out()
		in()
	}
}

// Others returns all machines but some.
func (w *World) Others(but ...*Machine) []*Machine {
	return slices.DeleteFunc(slices.Clone(w.Machines), func(m *Machine) bool { return slices.Contains(but, m) })
}

// Send implements frame.Network.
func (r *run) Send(address string, frame []byte) {
	w := r.machine.world
	to := w.machineAt(address)
	if to == nil || r.isOver() {
		return
	}
	w.note(xxhash.Sum64(frame))
	r.checkVote(frame)
	r.checkFrameGated(frame)
	l := w.link(r.machine, to)
	if l.cuts > 0 || w.chance(w.Weather.Loss) || w.Drop != nil && w.Drop(r.machine, to, frame) {
		return
	}
	if w.chance(w.Weather.Repeat) {
		w.deliver(r.machine, to, frame, w.between(0, w.Weather.Longest))
	}
	if w.chance(w.Weather.Delay) {
		w.deliver(r.machine, to, frame, w.between(0, w.Weather.Longest))
		return
	}
	l.busyUntil = max(l.busyUntil, w.now+w.between(w.latency/2, w.latency))
	w.deliver(r.machine, to, frame, l.busyUntil-w.now)
}

// deliver gives a frame to the run that is there when it arrives, even if that
// began after the frame was sent.
func (w *World) deliver(from, to *Machine, frame []byte, delay time.Duration) {
	w.schedule(&event{process: &w.outside, run: func() {
		to.onNode(func(r *run) {
			if err := r.node.Receive(from.Address, frame); err != nil && !w.NonMembers {
				w.fail(fmt.Errorf("%s refuses a frame from %s: %w", to.Address, from.Address, err))
			}
		})
	}}, delay)
}

// hangUp tells the others that the connections of a machine have closed.
func (w *World) hangUp(m *Machine) {
	for _, other := range w.Others(m) {
		if l := w.link(m, other); l.cuts == 0 {
			w.outside.After(max(l.busyUntil-w.now, w.latency), func() {
				other.onNode(func(r *run) { r.node.Lost(m.Address) })
			})
		}
	}
}
