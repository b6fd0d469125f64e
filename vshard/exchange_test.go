package vshard

import (
	"bytes"
	"slices"
	"testing"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// recorder is a network in which one node leads every group.
type recorder struct {
	leader uint16
	bodies [][]byte
}

func (r *recorder) Leader(uint16) uint16 { return r.leader }

func (r *recorder) Send(_ uint16, m Envelope) { r.bodies = append(r.bodies, m.Body) }

// requireSent fails unless the messages since the last call have these numbers.
func (r *recorder) requireSent(t *testing.T, when string, want ...uint64) {
	t.Helper()
	var got []uint64
	for _, body := range r.bodies {
		in := wire.NewReader(body[1:])
		got = append(got, numbers(calvin.ReadMessages(&in))...)
	}
	r.bodies = nil
	if !slices.Equal(got, want) {
		t.Errorf("%s it sends %v, want %v", when, got, want)
	}
}

func numbered(size int, numbers ...uint64) (messages []calvin.Message) {
	for _, n := range numbers {
		messages = append(messages, calvin.Message{From: 1, Number: n, Body: make([]byte, size)})
	}
	return messages
}

func numbers(messages []calvin.Message) (all []uint64) {
	for _, m := range messages {
		all = append(all, m.Number)
	}
	return all
}

func TestSenderSendsAgainWhatIsNotAcknowledged(t *testing.T) {
	network, outbox := &recorder{}, numbered(1, 1, 2, 3)
	s := sender{network: network}
	s.sendTo(0, outbox)
	network.requireSent(t, "without a leader")

	network.leader = 1
	s.sendTo(0, outbox)
	s.sendTo(0, outbox)
	network.requireSent(t, "to the first leader", 1, 2, 3)

	s.acknowledge(calvin.Ack{Number: 1}, new(calvin.Outbox))
	for range resendTicks + 1 {
		s.sendTo(0, outbox)
		network.requireSent(t, "while an acknowledgement may yet come")
		s.tick()
	}
	s.sendTo(0, outbox)
	network.requireSent(t, "after a silence", 2, 3)

	network.leader = 2
	s.sendTo(0, outbox)
	network.requireSent(t, "to a new leader", 2, 3)
}

func TestSenderKeepsToItsWindow(t *testing.T) {
	network := &recorder{leader: 1}
	s := sender{network: network}
	s.sendTo(0, numbered(sendWindow/2, 1, 2, 3))
	network.requireSent(t, "of large messages", 1, 2)
}

func TestReceiverTakesEachMessageOnceAndAcknowledgesTheApplied(t *testing.T) {
	network := &recorder{leader: 1}
	r := newReceiver(network, 5)
	r.applied[1] = 1
	r.accept(numbered(1, 1, 2, 2, 4, 3))
	if _, messages := r.forEntry(); !slices.Equal(numbers(messages), []uint64{2, 3}) {
		t.Errorf("it takes %v", numbers(messages))
	}
	r.tick()
	r.applied[1] = 3
	r.tick()
	r.tick()
	if want := [][]byte{{ackMessage, 5, 1}, {ackMessage, 5, 3}}; !slices.EqualFunc(network.bodies, want, bytes.Equal) {
		t.Errorf("it acknowledges %v, want %v", network.bodies, want)
	}

	r.accept(numbered(1, 4))
	r.reset()
	r.accept(numbered(1, 3, 4))
	if _, messages := r.forEntry(); !slices.Equal(numbers(messages), []uint64{4}) {
		t.Errorf("in a new term it takes %v", numbers(messages))
	}
}
