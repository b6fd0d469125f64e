package vshard

import (
	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/fault"
	"github.com/ordaindb/ordain/internal/wire"
	"github.com/ordaindb/ordain/raftlog"
)

const stateVersion = 1

// The groups that are not vShards. A vShard's group is its number.
const (
	Sequencer = calvin.SequencerID
	Metadata  = 0xFFFF
)

// State is what a replica stores with each checkpoint of its data.
type State struct {
	Group   uint16
	VShards int
	raftlog.Checkpoint
	Machine calvin.Machine
}

// NewState returns the State of a group that has applied nothing.
func NewState(group uint16, vShards int) State {
	s := State{Group: group, VShards: vShards}
	if group == Sequencer {
		s.Machine = calvin.NewSequencer(vShards)
	} else {
		s.Machine = calvin.NewScheduler(s.keyRange())
	}
	return s
}

// keyRange says which keys the group holds. The metadata group is a database
// of its own, with one vShard.
func (s State) keyRange() (self uint16, of int) {
	if s.Group == Metadata {
		return 0, 1
	}
	return s.Group, s.VShards
}

// Encode returns the State as the store keeps it.
func (s State) Encode() []byte {
	b := wire.Uint(wire.Uint([]byte{stateVersion}, s.Group), s.VShards)
	return s.Machine.AppendState(s.AppendTo(b))
}

// DecodeState reads what Encode wrote. dir is the store's, to name in an error.
func DecodeState(dir string, data []byte) (State, error) {
	in := wire.NewReader(data)
	s, err := readStateHeader(&in)
	switch {
	case err != nil:
	case s.Group == Sequencer:
		s.Machine, err = calvin.RestoreSequencer(s.VShards, in.Rest())
	default:
		self, of := s.keyRange()
		s.Machine, err = calvin.RestoreScheduler(self, of, in.Rest())
	}
	return s, fault.In(dir, "the checkpoint", err)
}

func readStateHeader(in *wire.Reader) (State, error) {
	if version := in.Byte(); version > stateVersion {
		return State{}, &fault.NewerFormat{Format: "checkpoint", Found: uint32(version), Supported: stateVersion}
	}
	s := State{Group: in.Uint16(), VShards: int(in.Uint16()), Checkpoint: raftlog.ReadCheckpoint(in)}
	if s.VShards == 0 {
		in.Fail()
	}
	return s, in.Err()
}
