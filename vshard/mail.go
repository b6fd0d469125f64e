package vshard

import (
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

const (
	// mailWindow is how many bytes may be under way to one group.
	mailWindow = 8 << 20
	// lettersPerEntry is the size at which an entry or message takes no more.
	lettersPerEntry = 4 << 20
	// resendTicks without a receipt make a leader send its letters again.
	resendTicks = 4
)

// post is a leader's side of calvin.Outbox. It lasts for one term: the log has
// all that the next leader needs.
type post struct {
	routes map[uint16]*route
	// accepted has the number of the last letter taken from each sender.
	accepted map[uint16]uint64
	// letters and receipts wait for an entry. Acks are in no hurry, and
	// cause one only when receiptsDue is set.
	letters     []calvin.Message
	receipts    []calvin.Ack
	receiptsDue bool
	// owed lists the senders that are due a receipt.
	owed []uint16
}

// route is the way to one group's leader.
type route struct {
	node        uint16
	sent, acked uint64
	underWay    int
	silent      int
}

func (t *route) rewind() { t.sent, t.underWay, t.silent = t.acked, 0, 0 }

func (p *post) route(to uint16) *route {
	if p.routes[to] == nil {
		if p.routes == nil {
			p.routes = map[uint16]*route{}
		}
		p.routes[to] = &route{}
	}
	return p.routes[to]
}

// after returns the letters whose number is above n.
func after(letters []calvin.Message, n uint64) []calvin.Message {
	if n < letters[0].Number {
		return letters
	}
	return letters[min(n-letters[0].Number+1, uint64(len(letters))):]
}

// upTo returns how many letters reach size, and their bytes.
func upTo(letters []calvin.Message, size int) (n, bytes int) {
	for ; n < len(letters) && bytes < size; n++ {
		bytes += len(letters[n].Body)
	}
	return n, bytes
}

func (r *Replica) sendLetters() {
	if !r.next.Leads || r.next.Diverged != "" {
		return
	}
	for to, letters := range r.machine.Outbox().Unacknowledged {
		t := r.post.route(to)
		if node := r.config.Host.Leader(to); node != t.node {
			t.node = node
			t.rewind()
		}
		for unsent := after(letters, t.sent); len(unsent) > 0 && t.node != 0 && t.underWay < mailWindow; {
			n, bytes := upTo(unsent, lettersPerEntry)
			body := calvin.AppendMessages(append(make([]byte, 0, bytes+24*n), lettersMessage), unsent[:n])
			r.config.Host.Send(t.node, Envelope{Group: to, Body: body})
			t.sent, t.underWay, unsent = unsent[n-1].Number, t.underWay+bytes, unsent[n:]
		}
	}
}

// Wake lets the replica act on news from its Host.
func (r *Replica) Wake() { r.actor.Post(nil) }

func (r *Replica) acceptLetters(letters []calvin.Message) {
	p := &r.post
	if !r.next.Leads {
		return
	}
	if p.accepted == nil {
		p.accepted = map[uint16]uint64{}
	}
	for _, l := range letters {
		if l.Number == max(p.accepted[l.From], r.machine.Outbox().Received(l.From))+1 {
			p.accepted[l.From] = l.Number
			p.letters = append(p.letters, l)
		}
		if !slices.Contains(p.owed, l.From) {
			p.owed = append(p.owed, l.From)
		}
	}
}

func (r *Replica) acceptReceipt(receipt calvin.Ack) {
	p := &r.post
	t := p.route(receipt.From)
	if !r.next.Leads || receipt.Number <= t.acked {
		return
	}
	t.acked, t.sent, t.underWay, t.silent = receipt.Number, max(t.sent, receipt.Number), 0, 0
	for to, letters := range r.machine.Outbox().Unacknowledged {
		if to != receipt.From {
			continue
		}
		for _, l := range after(letters, t.acked) {
			if l.Number <= t.sent {
				t.underWay += len(l.Body)
			}
		}
	}
	p.receipts = append(slices.DeleteFunc(p.receipts, func(old calvin.Ack) bool { return old.From == receipt.From }), receipt)
}

func (p *post) needsEntry() bool { return len(p.letters) > 0 || p.receiptsDue }

func (p *post) forEntry() ([]calvin.Ack, []calvin.Message) {
	n, _ := upTo(p.letters, lettersPerEntry)
	return p.receipts, p.letters[:n]
}

// proposed reports that an entry took what forEntry gave.
func (p *post) proposed(letters int) {
	p.letters, p.receipts, p.receiptsDue = slices.Delete(p.letters, 0, letters), p.receipts[:0], false
}

func (r *Replica) tickPost() {
	p := &r.post
	if !r.next.Leads {
		return
	}
	p.receiptsDue = len(p.receipts) > 0
	for _, t := range p.routes {
		if t.sent == t.acked {
			t.silent = 0
		} else if t.silent++; t.silent > resendTicks {
			t.rewind()
		}
	}
	p.owed = slices.DeleteFunc(p.owed, func(from uint16) bool {
		node, logged := r.config.Host.Leader(from), r.machine.Outbox().Received(from)
		if node != 0 {
			body := wire.Uint(wire.Uint([]byte{receiptMessage}, r.config.Group), logged)
			r.config.Host.Send(node, Envelope{Group: from, Body: body})
		}
		return logged >= p.accepted[from]
	})
}
