package calvin

import (
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// versionFollows starts a sub-batch of version 2 or later. One of version 1
// starts with its epoch, which is a log index and so never 0.
const versionFollows = 0

// subBatch is the part of a sequencer epoch that concerns one vShard.
type subBatch struct {
	rules   exec.Rules
	batches [][]Ordered
}

func appendSubBatchHeader(b []byte, epoch uint64, rules *exec.Rules) []byte {
	if rules.Version > format.V1 {
		b = append(b, versionFollows, byte(rules.Version))
	}
	b = wire.Uint(b, epoch)
	return appendLimits(b, &rules.Limits)
}

func decodeSubBatch(body []byte) (subBatch, error) {
	in := wire.NewReader(body)
	s := subBatch{rules: exec.Rules{Version: format.V1}}
	epoch := in.Uint64()
	if epoch == versionFollows {
		version, err := readFormatVersion(&in, "sub-batch")
		if err != nil {
			return subBatch{}, err
		}
		s.rules.Version = version
		epoch = in.Uint64()
	}
	s.rules.Limits = readLimits(&in)
	for in.Len() > 0 {
		s.batches = append(s.batches, readMembers(&in, epoch, true))
	}
	return s, in.Err()
}

// appendMember appends one transaction of a list that readMembers reads.
func appendMember(b []byte, t *transaction) []byte {
	b = wire.Uint(b, t.Position)
	request := Request{Origin: t.origin, Tenant: t.Tenant, DedupKey: t.DedupKey, Sequence: t.Sequence, Code: t.Code}
	return request.AppendTo(b)
}

// readMembers reads the transactions of a lock owner, of which there is at least one.
func readMembers(in *wire.Reader, epoch uint64, sequenced bool) []Ordered {
	n := in.Count()
	if n == 0 || n > MaxEpochRequests {
		in.Fail()
		return nil
	}
	members := make([]Ordered, 0, n)
	for ; n > 0 && in.Err() == nil; n-- {
		members = append(members, Ordered{Position: in.Uint32(), Request: ReadRequest(in), Epoch: epoch, Sequenced: sequenced})
	}
	return members
}
