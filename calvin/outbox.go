package calvin

import (
	"slices"

	"github.com/ordaindb/ordain/internal/platform/wire"
)

// SequencerID is the sequencer's address. A vShard's is its number.
const SequencerID = 0xFFFE

// Message goes from one log to another. The sequencer's hold a sub-batch, and a
// vShard's the remote reads for conflict batches whose locks it has got.
type Message struct {
	From uint16
	// Number counts the messages from one log to another, from 1.
	Number uint64
	Body   []byte
}

// Ack says that From has logged every message sent to it up to Number.
type Ack struct {
	From   uint16
	Number uint64
}

// AppendMessages appends an encoded list of messages.
func AppendMessages(b []byte, messages []Message) []byte {
	b = wire.Uint(b, len(messages))
	for _, m := range messages {
		b = wire.Uint(b, m.From)
		b = wire.Uint(b, m.Number)
		b = wire.Bytes(b, m.Body)
	}
	return b
}

// ReadMessages reads what AppendMessages wrote.
func ReadMessages(in *wire.Reader) []Message {
	var messages []Message
	for n := in.Count(); n > 0 && in.Err() == nil; n-- {
		messages = append(messages, Message{From: in.Uint16(), Number: in.Uint64(), Body: in.Bytes()})
	}
	return messages
}

// Outbox is the replicated part of the exchange between logs. A message is kept
// until its acknowledgement is logged, and takes effect once however often it is
// logged itself.
type Outbox struct {
	self  uint16
	peers []peer // sorted by address
	bytes int
}

// peer is another log. received and sent are the numbers of the last messages.
type peer struct {
	address  uint16
	received uint64
	sent     uint64
	unacked  []Message
}

func (o *Outbox) find(address uint16) (int, bool) {
	return slices.BinarySearchFunc(o.peers, address, func(p peer, a uint16) int { return int(p.address) - int(a) })
}

func (o *Outbox) peer(address uint16) *peer {
	i, found := o.find(address)
	if !found {
		o.peers = slices.Insert(o.peers, i, peer{address: address})
	}
	return &o.peers[i]
}

// Received returns the number of the last message taken from address.
func (o *Outbox) Received(address uint16) uint64 {
	if i, found := o.find(address); found {
		return o.peers[i].received
	}
	return 0
}

// Unacknowledged yields each address that has messages without a logged
// acknowledgement, and those messages in order.
func (o *Outbox) Unacknowledged(yield func(uint16, []Message) bool) {
	for i := range o.peers {
		if p := &o.peers[i]; len(p.unacked) > 0 && !yield(p.address, p.unacked) {
			return
		}
	}
}

// Bytes returns the size of the messages that are kept.
func (o *Outbox) Bytes() int { return o.bytes }

func (o *Outbox) add(to uint16, body []byte) {
	p := o.peer(to)
	p.sent++
	p.unacked = append(p.unacked, Message{From: o.self, Number: p.sent, Body: body})
	o.bytes += len(body)
}

// take counts m as received if it is the next message from its sender, and
// reports whether it is.
func (o *Outbox) take(m Message) bool {
	p := o.peer(m.From)
	if m.Number != p.received+1 {
		return false
	}
	p.received++
	return true
}

func (o *Outbox) acknowledge(acks []Ack) {
	for _, ack := range acks {
		p, n := o.peer(ack.From), 0
		for ; n < len(p.unacked) && p.unacked[n].Number <= ack.Number; n++ {
			o.bytes -= len(p.unacked[n].Body)
		}
		p.unacked = slices.Delete(p.unacked, 0, n)
	}
}

func (o *Outbox) appendTo(b []byte) []byte {
	b = wire.Uint(b, len(o.peers))
	for _, p := range o.peers {
		b = wire.Uint(b, p.address)
		b = wire.Uint(b, p.received)
		b = wire.Uint(b, p.sent)
		b = AppendMessages(b, p.unacked)
	}
	return b
}

func (o *Outbox) read(in *wire.Reader) {
	for n := in.Count(); n > 0 && in.Err() == nil; n-- {
		p := o.peer(in.Uint16())
		p.received, p.sent, p.unacked = in.Uint64(), in.Uint64(), ReadMessages(in)
		for _, m := range p.unacked {
			o.bytes += len(m.Body)
		}
	}
}

// Sent returns the number of the last message to address that has a logged
// acknowledgement, and of the last one written. Offline tools judge by them whether the
// states of several logs fit together.
func (o *Outbox) Sent(address uint16) (acknowledged, sent uint64) {
	i, found := o.find(address)
	if !found {
		return 0, 0
	}
	p := &o.peers[i]
	return p.sent - uint64(len(p.unacked)), p.sent
}

// Peers yields the address of each log that messages went to or came from.
func (o *Outbox) Peers(yield func(uint16) bool) {
	for i := range o.peers {
		if !yield(o.peers[i].address) {
			return
		}
	}
}
