package vshard

import (
	"log/slog"
	"testing"

	"github.com/ordaindb/ordain/raftlog"
)

func TestReplicaServesOnlyWhileAMajorityAgrees(t *testing.T) {
	members := raftlog.Members{Voters: []uint64{1, 2, 3}}
	d := digests{self: 1, logger: slog.New(slog.DiscardHandler)}
	d.restart(digestAt{1, 10}, members)
	require := func(when string, disputed, diverged bool) {
		t.Helper()
		if d.disputed != disputed || (d.diverged != "") != diverged {
			t.Errorf("%s, disputed is %v and diverged is %q", when, d.disputed, d.diverged)
		}
	}
	d.hear(9, digestAt{1, 99})
	require("when a non-member differs", false, false)
	d.hear(2, digestAt{2, 99})
	require("when a peer is ahead", false, false)
	d.applied(digestAt{2, 20}, members)
	require("when that peer turns out to differ", true, true)
	d.hear(3, digestAt{1, 10})
	require("when the third agreed only before", true, true)
	d.hear(3, digestAt{2, 20})
	require("when the third agrees since", true, false)
	d.wanted = raftlog.Members{Voters: []uint64{1, 3, 4}}
	d.judge()
	require("when the odd one is being replaced", false, false)
}
