package vshard

import (
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Groups exchange sub-batches and remote reads as numbered messages. One stays in
// the sender's calvin.Outbox until the receiver has logged it, and the sender has
// logged the acknowledgement. So leaders need remember nothing beyond their term.

const (
	// sendWindow is how many bytes may be under way to one group.
	sendWindow = 8 << 20
	// maxMessagesBytes is the size at which an entry or an Envelope takes no more.
	maxMessagesBytes = 4 << 20
	// resendTicks without an acknowledgement make a leader send again.
	resendTicks = 4
)

// network is the part of the Host that reaches other groups.
type network interface {
	Send(node uint16, m Envelope)
	Leader(group uint16) uint16
}

// sender sends a leader's outbox. It belongs to the apply actor.
type sender struct {
	network network
	routes  map[uint16]*route
}

// route is the way to one group's leader.
type route struct {
	node uint16
	// sent and acked are numbers of messages. Those in between take underWay bytes.
	sent, acked uint64
	underWay    int
	// silent counts the ticks without an acknowledgement.
	silent int
}

func (r *route) rewind() { r.sent, r.underWay, r.silent = r.acked, 0, 0 }

func (s *sender) reset() { s.routes = nil }

func (s *sender) route(to uint16) *route {
	if s.routes == nil {
		s.routes = map[uint16]*route{}
	}
	if s.routes[to] == nil {
		s.routes[to] = &route{}
	}
	return s.routes[to]
}

// after returns the messages whose number is above n. There is at least one to choose from.
func after(messages []calvin.Message, n uint64) []calvin.Message {
	if n < messages[0].Number {
		return messages
	}
	return messages[min(n-messages[0].Number+1, uint64(len(messages))):]
}

// firstBatch returns as many messages as reach maxMessagesBytes, and their bytes.
func firstBatch(messages []calvin.Message) (batch []calvin.Message, bytes int) {
	n := 0
	for ; n < len(messages) && bytes < maxMessagesBytes; n++ {
		bytes += len(messages[n].Body)
	}
	return messages[:n], bytes
}

// send sends what has not been sent, as far as the windows allow.
func (s *sender) send(from *calvin.Outbox) {
	for to, messages := range from.Unacknowledged {
		s.sendTo(to, messages)
	}
}

func (s *sender) sendTo(to uint16, unacknowledged []calvin.Message) {
	r := s.route(to)
	if node := s.network.Leader(to); node != r.node {
		r.node = node
		r.rewind()
	}
	unsent := after(unacknowledged, r.sent)
	for len(unsent) > 0 && r.node != 0 && r.underWay < sendWindow {
		batch, bytes := firstBatch(unsent)
		body := append(make([]byte, 0, bytes+24*len(batch)), exchangeMessage)
		s.network.Send(r.node, Envelope{Group: to, Body: calvin.AppendMessages(body, batch)})
		r.sent = batch[len(batch)-1].Number
		r.underWay += bytes
		unsent = unsent[len(batch):]
	}
}

// acknowledge moves a window on.
func (s *sender) acknowledge(ack calvin.Ack, from *calvin.Outbox) {
	r := s.route(ack.From)
	if ack.Number <= r.acked {
		return
	}
	r.acked, r.sent = ack.Number, max(r.sent, ack.Number)
	r.underWay, r.silent = 0, 0
	for to, messages := range from.Unacknowledged {
		if to != ack.From {
			continue
		}
		for _, m := range after(messages, r.acked) {
			if m.Number <= r.sent {
				r.underWay += len(m.Body)
			}
		}
	}
}

func (s *sender) tick() {
	for _, r := range s.routes {
		r.silent++
		if r.sent == r.acked || r.silent > resendTicks {
			r.rewind()
		}
	}
}

// receiver gathers what a leader gets from other groups for its next entry, and
// acknowledges it once that is applied. It belongs to the Raft actor.
type receiver struct {
	network network
	group   uint16
	// applied has the number of the last message applied from each group. It alone
	// outlasts a term.
	applied map[uint16]uint64
	// accepted has the number of the last message taken from each group, and acked
	// that of its last acknowledgement.
	accepted, acked map[uint16]uint64
	// messages and acks wait for an entry. Acknowledgements are in no hurry, and
	// cause one only when acksDue is set.
	messages []calvin.Message
	acks     []calvin.Ack
	acksDue  bool
	// owed lists the groups that are due an acknowledgement.
	owed []uint16
}

func newReceiver(n network, group uint16) receiver {
	return receiver{network: n, group: group, applied: map[uint16]uint64{}, accepted: map[uint16]uint64{}, acked: map[uint16]uint64{}}
}

func (r *receiver) reset() {
	applied := r.applied
	*r = newReceiver(r.network, r.group)
	r.applied = applied
}

// accept takes those messages that are the next from their group.
func (r *receiver) accept(messages []calvin.Message) {
	for _, m := range messages {
		if m.Number == max(r.accepted[m.From], r.applied[m.From])+1 {
			r.accepted[m.From] = m.Number
			r.messages = append(r.messages, m)
		}
		if !slices.Contains(r.owed, m.From) {
			r.owed = append(r.owed, m.From)
		}
	}
}

// acceptAck takes an acknowledgement, and reports whether it was new.
func (r *receiver) acceptAck(ack calvin.Ack) bool {
	if ack.Number <= r.acked[ack.From] {
		return false
	}
	r.acked[ack.From] = ack.Number
	r.acks = withAck(r.acks, ack)
	return true
}

// withAck returns acks with ack in place of any other from its group.
func withAck(acks []calvin.Ack, ack calvin.Ack) []calvin.Ack {
	others := slices.DeleteFunc(acks, func(old calvin.Ack) bool { return old.From == ack.From })
	return append(others, ack)
}

func (r *receiver) forEntry() ([]calvin.Ack, []calvin.Message) {
	batch, _ := firstBatch(r.messages)
	return r.acks, batch
}

// proposed reports that an entry took what forEntry gave.
func (r *receiver) proposed(messages int) {
	r.messages = slices.Delete(r.messages, 0, messages)
	r.acks, r.acksDue = r.acks[:0], false
}

func (r *receiver) tick() {
	r.acksDue = len(r.acks) > 0
	r.owed = slices.DeleteFunc(r.owed, func(from uint16) bool {
		if node := r.network.Leader(from); node != 0 {
			body := wire.Uint([]byte{ackMessage}, r.group)
			body = wire.Uint(body, r.applied[from])
			r.network.Send(node, Envelope{Group: from, Body: body})
		}
		return r.applied[from] >= r.accepted[from]
	})
}
