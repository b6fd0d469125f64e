package reader

import (
	"context"
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Verified describes one replica's whole content at a timestamp.
type Verified struct {
	VShard, Node int
	Timestamp    txn.Timestamp
	// Keys counts the live stored keys, and Sum is a checksum of them with
	// their values and versions.
	Keys int
	Sum  uint64
}

// Verify reads every replica of every vShard in full at one timestamp. It
// fails with txn.ErrCorruption if replicas differ, and with txn.ErrUnavailable
// if it cannot reach one. It returns what it read in either case.
func (rd *Reader) Verify(ctx context.Context) ([]Verified, error) {
	snapshot, err := rd.snapshot(ctx, verifyHolder)
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	l := rd.state.Layout()
	var all []Verified
	var difference error
	for _, g := range l.Groups[:l.VShards] {
		first := len(all)
		for _, id := range slices.Concat(g.Voters, g.Learners) {
			address := l.Member(vshard.NodeOf(id)).Address
			v, err := snapshot.sumUp(ctx, g.ID, vshard.NodeOf(id))
			if err != nil {
				return all, fmt.Errorf("the replica on %s was not checked: %w", address, err)
			}
			if all = append(all, v); v.Sum != all[first].Sum && difference == nil {
				difference = errs.Newf(txn.ErrCorruption, "the replicas of %s differ between %s and %s. Next: start the node that differs "+
					"from the others with an empty directory, and run `ordain cluster add`",
					cluster.GroupName(g.ID), l.Member(uint16(all[first].Node)).Address, address)
			}
		}
	}
	return all, difference
}

func (s *Snapshot) sumUp(ctx context.Context, group, node uint16) (Verified, error) {
	rd, at := s.reader, s.at
	v := Verified{VShard: int(group), Node: int(node), Timestamp: txn.Timestamp(at)}
	q := query{group: group, node: node, Moment: vshard.Moment{At: at}, Fetch: vshard.Fetch{Count: maxPageRows, Bytes: maxPageBytes, Sum: true}}
	for {
		s.hold.use()
		a, err := rd.query(ctx, q)
		if err != nil {
			return v, err
		}
		v.Keys, v.Sum = v.Keys+a.Count, xxhash.Sum64(wire.Fixed(wire.Fixed(nil, v.Sum), a.Sum))
		if !a.More {
			return v, nil
		}
		q.Span = after(q.Span, a.Rows[0].Key, false)
	}
}
