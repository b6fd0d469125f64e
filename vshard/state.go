package vshard

import (
	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/wire"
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
	Group  uint16
	Routes *routing.Table
	raftlog.Checkpoint
	Machine calvin.Machine
}

// NewState returns the State of a group that has applied nothing.
func NewState(group uint16, routes *routing.Table) State {
	s := State{Group: group, Routes: routes}
	if group == Sequencer {
		s.Machine = calvin.NewSequencer(routes)
	} else {
		s.Machine = calvin.NewScheduler(s.keyRange())
	}
	return s
}

// keyRange says which keys the group holds. The metadata group is a database
// of its own, with one vShard.
func (s State) keyRange() (self uint16, routes *routing.Table) {
	if s.Group == Metadata {
		return 0, routing.Even(1)
	}
	return s.Group, s.Routes
}

// Encode returns the State as the store keeps it.
func (s State) Encode() []byte {
	b := []byte{stateVersion}
	b = wire.Uint(b, s.Group)
	b = wire.Uint(b, s.Routes.VShards())
	b = s.AppendTo(b)
	return s.Machine.AppendState(b)
}

// DecodeState reads what Encode wrote. dir is the store's, to name in an error.
func DecodeState(dir string, data []byte) (State, error) {
	in := wire.NewReader(data)
	s, err := readStateHeader(&in)
	switch {
	case err != nil:
	case s.Group == Sequencer:
		s.Machine, err = calvin.RestoreSequencer(s.Routes, in.Rest())
	default:
		self, routes := s.keyRange()
		s.Machine, err = calvin.RestoreScheduler(self, routes, in.Rest())
	}
	return s, fault.In(dir, "the checkpoint", err)
}

func readStateHeader(in *wire.Reader) (State, error) {
	if version := in.Byte(); version > stateVersion {
		return State{}, &fault.NewerFormat{Format: "checkpoint", Found: uint32(version), Supported: stateVersion}
	}
	s := State{Group: in.Uint16()}
	vShards := in.Uint16()
	if vShards == 0 {
		in.Fail()
	}
	s.Routes = routing.Even(max(int(vShards), 1))
	s.Checkpoint = raftlog.ReadCheckpoint(in)
	return s, in.Err()
}
