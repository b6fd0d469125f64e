package reader

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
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
			all = append(all, v)
		}
		if difference == nil {
			difference = compare(l, all[first:])
		}
	}
	return all, difference
}

// compare fails if the replicas of one vShard differ, and names those at fault.
func compare(l *nodestate.Layout, replicas []Verified) error {
	count := map[uint64]int{}
	for _, v := range replicas {
		count[v.Sum]++
	}
	if len(count) == 1 {
		return nil
	}
	var odd []string
	for _, v := range replicas {
		if inMajority := 2*count[v.Sum] > len(replicas); !inMajority {
			odd = append(odd, l.Address(uint16(v.Node)))
		}
	}
	name, nodes := cluster.GroupName(uint16(replicas[0].VShard)), strings.Join(odd, " and ")
	if len(odd) == len(replicas) {
		return errs.Newf(txn.ErrCorruption, "the replicas of %s on %s differ, and no majority of them agrees. Next: stop the nodes, "+
			"run `ordain backup --dir` on the one whose data you choose, and start a new cluster from that backup", name, nodes)
	}
	return errs.Newf(txn.ErrCorruption, "the replicas of %s differ: the majority does not agree with %s. Next: start each node "+
		"that differs with an empty directory, and run `ordain cluster add`", name, nodes)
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
