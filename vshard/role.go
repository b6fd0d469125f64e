package vshard

import (
	"time"

	"github.com/ordaindb/ordain/calvin"
)

// role is all that differs between a vShard, the sequencer and the metadata.
type role struct {
	// executes is true if the group holds keys and runs transactions on them. Only
	// then does it have a clock and a digest, and serve reads.
	executes bool
	// sequences is true if it orders transactions for other groups, and so must
	// not outrun them.
	sequences bool
	// announcesWrites is true if the Host hears of every change to its keys.
	announcesWrites bool
}

func roleOf(group uint16) role {
	switch group {
	case Sequencer:
		return role{sequences: true}
	case Metadata:
		return role{executes: true, announcesWrites: true}
	}
	return role{executes: true}
}

// machine is a state machine as a replica uses it. calvin.Scheduler explains the methods.
type machine interface {
	calvin.Machine
	Speculate(index uint64, p *calvin.Plan, storage calvin.Storage) bool
	Clock() uint64
	Digest() uint64
	Waiting() int
	HasBacklog() bool
	LockWaits() []time.Duration
	ClosedTimestamp(lower, upper []byte) (clock uint64, found bool)
	NextExpiry() uint64
	SoonestWritten() uint64
	ForgetWritten()
}

func machineOf(s State) machine {
	if roleOf(s.Group).executes {
		return s.Machine.(*calvin.Scheduler)
	}
	return keyless{s.Machine}
}

// keyless is a machine that holds no keys: nothing there commits, waits or expires.
type keyless struct{ calvin.Machine }

func (keyless) Speculate(uint64, *calvin.Plan, calvin.Storage) bool { return false }
func (keyless) Clock() uint64                                       { return 0 }
func (keyless) Digest() uint64                                      { return 0 }
func (keyless) Waiting() int                                        { return 0 }
func (keyless) HasBacklog() bool                                    { return false }
func (keyless) LockWaits() []time.Duration                          { return nil }
func (keyless) ClosedTimestamp(_, _ []byte) (uint64, bool)          { return 0, false }
func (keyless) NextExpiry() uint64                                  { return 0 }
func (keyless) SoonestWritten() uint64                              { return 0 }
func (keyless) ForgetWritten()                                      {}
