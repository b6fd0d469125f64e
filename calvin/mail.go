package calvin

import (
	"slices"

	"github.com/ordaindb/ordain/internal/platform/wire"
)

// SequencerID is the sequencer's address. A vShard's is its number.
const SequencerID = 0xFFFE

// Message is a message from one log to another: a vShard's share of a sequencer
// epoch, or what a vShard read for the groups whose locks it holds.
type Message struct {
	From uint16
	// Number counts the letters from one log to another, from 1.
	Number uint64
	Body   []byte
}

// Ack says that From has logged every letter sent to it up to Number.
type Ack struct {
	From   uint16
	Number uint64
}

// AppendMessages appends an encoded list of letters.
func AppendMessages(b []byte, letters []Message) []byte {
	b = wire.Uint(b, len(letters))
	for _, l := range letters {
		b = wire.Bytes(wire.Uint(wire.Uint(b, l.From), l.Number), l.Body)
	}
	return b
}

// ReadMessages reads what AppendMessages wrote.
func ReadMessages(in *wire.Reader) []Message {
	var letters []Message
	for n := in.Count(); n > 0 && in.Err() == nil; n-- {
		letters = append(letters, Message{From: in.Uint16(), Number: in.Uint64(), Body: in.Bytes()})
	}
	return letters
}

// Outbox is the replicated part of the exchange between logs. A letter is kept
// until its receipt is logged, and takes effect once however often it is
// logged itself.
type Outbox struct {
	self  uint16
	peers []correspondent // sorted by address
	bytes int
}

type correspondent struct {
	address  uint16
	received uint64
	sent     uint64
	unacked  []Message
}

func (m *Outbox) find(address uint16) (int, bool) {
	return slices.BinarySearchFunc(m.peers, address, func(c correspondent, a uint16) int { return int(c.address) - int(a) })
}

func (m *Outbox) peer(address uint16) *correspondent {
	i, found := m.find(address)
	if !found {
		m.peers = slices.Insert(m.peers, i, correspondent{address: address})
	}
	return &m.peers[i]
}

// Received returns the number of the last letter taken from address.
func (m *Outbox) Received(address uint16) uint64 {
	if i, found := m.find(address); found {
		return m.peers[i].received
	}
	return 0
}

// Unacknowledged yields each address that has letters without a logged
// receipt, and those letters in order.
func (m *Outbox) Unacknowledged(yield func(uint16, []Message) bool) {
	for i := range m.peers {
		if c := &m.peers[i]; len(c.unacked) > 0 && !yield(c.address, c.unacked) {
			return
		}
	}
}

// Bytes returns the size of the letters that are kept.
func (m *Outbox) Bytes() int { return m.bytes }

func (m *Outbox) post(to uint16, body []byte) {
	c := m.peer(to)
	c.sent++
	c.unacked = append(c.unacked, Message{From: m.self, Number: c.sent, Body: body})
	m.bytes += len(body)
}

// take reports whether l is the next letter from its sender.
func (m *Outbox) take(l Message) bool {
	c := m.peer(l.From)
	if l.Number != c.received+1 {
		return false
	}
	c.received++
	return true
}

func (m *Outbox) acknowledge(receipts []Ack) {
	for _, r := range receipts {
		c, n := m.peer(r.From), 0
		for ; n < len(c.unacked) && c.unacked[n].Number <= r.Number; n++ {
			m.bytes -= len(c.unacked[n].Body)
		}
		c.unacked = slices.Delete(c.unacked, 0, n)
	}
}

func (m *Outbox) appendTo(b []byte) []byte {
	b = wire.Uint(b, len(m.peers))
	for _, c := range m.peers {
		b = wire.Uint(wire.Uint(wire.Uint(b, c.address), c.received), c.sent)
		b = AppendMessages(b, c.unacked)
	}
	return b
}

func (m *Outbox) read(in *wire.Reader) {
	for n := in.Count(); n > 0 && in.Err() == nil; n-- {
		c := m.peer(in.Uint16())
		c.received, c.sent, c.unacked = in.Uint64(), in.Uint64(), ReadMessages(in)
		for _, l := range c.unacked {
			m.bytes += len(l.Body)
		}
	}
}
