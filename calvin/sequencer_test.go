package calvin

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
)

// sequence applies one epoch, at index 7, to a new sequencer of three vShards.
// In the scripts, A, B and C start keys of vShards 0, 1 and 2.
func sequence(t *testing.T, version format.Version, scripts ...string) *Sequencer {
	w := newWorld(t, 1, 3)
	tag := func(vShard uint16) string { return "{" + w.keyOn(vShard, "t") + "}" }
	tags := strings.NewReplacer("A", tag(0), "B", tag(1), "C", tag(2))
	e := Entry{Version: version, Limits: exec.Limits{Read: 1, Write: 2, Reply: 3, Examine: 4, Work: 5, Waiting: 6}}
	for _, text := range scripts {
		e.Requests = (&Request{Code: encode(t, tags.Replace(text))}).AppendTo(e.Requests)
	}
	s := NewSequencer(routing.Even(3))
	p, err := s.Prepare(e.Encode())
	w.must(err)
	_, err = s.Apply(7, p, nil)
	w.must(err)
	return s
}

func TestTheSequencerSendsEachParticipantItsConflictBatches(t *testing.T) {
	for name, c := range map[string]struct {
		scripts []string
		// want has each vShard, and the positions in its batches.
		want string
	}{
		"no conflict":            {[]string{"del A1; del B1", "del B2; del C2"}, "map[0:[[0]] 1:[[0] [1]] 2:[[1]]]"},
		"a shared read":          {[]string{"get A1; del B1", "get A1; del C1"}, "map[0:[[0] [1]] 1:[[0]] 2:[[1]]]"},
		"a read of a write":      {[]string{"get A1; del B1", "del A1; del C1"}, "map[0:[[0 1]] 1:[[0 1]] 2:[[0 1]]]"},
		"through a third":        {[]string{"del A1; del B1", "del A2; del B2", "del A3; del B3", "del A1; del B3"}, "map[0:[[0 2 3] [1]] 1:[[0 2 3] [1]]]"},
		"a write within a scan":  {[]string{"scan A; get B1", "del A1; get B1"}, "map[0:[[0 1]] 1:[[0 1]]]"},
		"a read within a scan":   {[]string{"scan A; get B1", "get A1; get B1"}, "map[0:[[0] [1]] 1:[[0] [1]]]"},
		"a range without a tag":  {[]string{"scan p"}, "map[0:[[0]] 1:[[0]] 2:[[0]]]"},
		"an epoch with no input": {nil, "map[]"},
	} {
		got := map[uint16][][]uint32{}
		for to, messages := range sequence(t, format.V1, c.scripts...).Outbox().Unacknowledged {
			sub, err := decodeSubBatch(messages[0].Body)
			if err != nil || len(messages) != 1 {
				t.Fatalf("%s: %d messages, %v", name, len(messages), err)
			}
			for _, batch := range sub.batches {
				got[to] = append(got[to], positions(batch))
			}
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}

func positions(batch []Ordered) (all []uint32) {
	for _, t := range batch {
		all = append(all, t.Position)
	}
	return all
}

func TestOnlyVersion2IsWrittenInASubBatch(t *testing.T) {
	epochAndLimits := []byte{7, 1, 2, 3, 4, 5, 6}
	for version, prefix := range map[format.Version][]byte{0: nil, format.V1: nil, format.V2: {0, 2}} {
		s := sequence(t, version, "del A; del B")
		body, want := s.outbox.peers[0].unacked[0].Body, slices.Concat(prefix, epochAndLimits)
		sub, err := decodeSubBatch(body)
		version = max(version, format.V1)
		if err != nil || !slices.Equal(body[:len(want)], want) || sub.rules.Version != version {
			t.Errorf("version %d writes % x, which is read as %+v, %v", version, body, sub.rules, err)
		}
		if state := s.AppendState(nil); state[0] != byte(version) {
			t.Errorf("after an entry of version %d, the state has version %d", version, state[0])
		}
	}
}

func TestALaterVersionIsRefusedWhereverItStands(t *testing.T) {
	later, routes := byte(format.Newest+1), routing.Even(2)
	carrier := Entry{Messages: []Message{{From: SequencerID, Number: 1, Body: []byte{versionFollows, later}}}}
	_, inEntry := DecodeEntry([]byte{later})
	_, inSubBatch := NewScheduler(0, routes).Prepare(carrier.Encode())
	_, inScheduler := RestoreScheduler(0, routes, []byte{later})
	_, inSequencer := RestoreSequencer(routes, []byte{later})
	for i, err := range []error{inEntry, inSubBatch, inScheduler, inSequencer} {
		if _, isNewer := errors.AsType[*fault.NewerFormat](err); !isNewer {
			t.Errorf("case %d: got %v", i, err)
		}
	}
}
