package vshard

import (
	"bytes"
	"testing"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/sched"
)

func FuzzState(f *testing.F) {
	for _, group := range []uint16{0, 1, Sequencer, Metadata} {
		f.Add(NewState(group, routing.Even(2)).Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := DecodeState("dir", data)
		if err != nil {
			return
		}
		encoded := s.Encode()
		if again, err := DecodeState("dir", encoded); err != nil || !bytes.Equal(again.Encode(), encoded) {
			t.Fatalf("%x does not come back as it was: %v", encoded, err)
		}
	})
}

func FuzzMessage(f *testing.F) {
	f.Add(calvin.AppendMessages([]byte{exchangeMessage}, []calvin.Message{{From: 1, Number: 2, Body: []byte("body")}}))
	f.Add((&chunk{transfer: 1, number: 1, data: []byte("data")}).encode())
	f.Add([]byte{raftMessage, 8, 3})
	f.Add([]byte{ackMessage, 1, 2})
	f.Fuzz(func(t *testing.T, body []byte) {
		runtime := sched.NewSerial(0)
		r := &Replica{raft: &raftActor{actor: sched.NewActor(runtime, func() {})}}
		if err := r.Receive(body); runtime.Step() != (err == nil) {
			t.Fatalf("whether the message is passed on does not match the error %v", err)
		}
	})
}
