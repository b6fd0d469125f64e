package client

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// searchTimeout bounds the search for a node to administer through. The work
// itself may take hours, and has only the caller's deadline.
const searchTimeout = 10 * time.Second

// InitOptions describe a new cluster. A zero field has its default.
type InitOptions struct {
	// VShards is by default the node's setting, or else 1.
	VShards int
	// Replicas is by default 3, or the number of nodes if that is less.
	Replicas int
	// Async makes the initialised node the only voter, and the others read
	// replicas. A write is then acknowledged at that node's disk.
	Async bool
	// Sequencers are the addresses of the nodes that run the sequencer. By
	// default it is placed as a vShard is.
	Sequencers []string
}

// InitCluster makes a cluster of the node at the client's first address and
// that node's peers, and returns when it serves. The peers must be empty. The
// node itself may hold a database, which is kept.
//
// Like the other calls that change or check a cluster, it needs an
// administrator's credential and is sent only once. If such a call ends with
// txn.ErrOutcomeUnknown, replicas go on moving, and Rebalance finishes the change.
func (c *Client) InitCluster(ctx context.Context, o InitOptions) error {
	request := &pb.InitRequest{Vshards: int64(o.VShards), Replicas: int64(o.Replicas), Async: o.Async, Sequencers: o.Sequencers}
	return c.administer(ctx, destination{first: true}, func(s pb.AdminServiceClient) error {
		_, err := s.Init(ctx, request)
		return err
	})
}

// AddOptions describe a node that is added.
type AddOptions struct {
	// Sequencer makes it one of the nodes chosen to run the sequencer.
	Sequencer bool
}

// AddNode makes the empty node at address a member, and returns when it holds
// its share of the replicas. It replaces a member that had the same address.
func (c *Client) AddNode(ctx context.Context, address string, o AddOptions) error {
	return c.administer(ctx, destination{}, func(s pb.AdminServiceClient) error {
		_, err := s.Add(ctx, &pb.AddRequest{Address: address, Sequencer: o.Sequencer})
		return err
	})
}

// RemoveNode moves the replicas off the member at address, which may be down,
// and then drops it.
func (c *Client) RemoveNode(ctx context.Context, address string) error {
	return c.administer(ctx, destination{}, func(s pb.AdminServiceClient) error {
		_, err := s.Remove(ctx, &pb.RemoveRequest{Address: address})
		return err
	})
}

// Rebalance spreads replicas and leaders evenly over the members.
func (c *Client) Rebalance(ctx context.Context) error {
	return c.administer(ctx, destination{}, func(s pb.AdminServiceClient) error {
		_, err := s.Rebalance(ctx, &pb.RebalanceRequest{})
		return err
	})
}

// Verified sums up the whole content of one replica.
type Verified struct {
	// Node is the id that Status gives the replica's node.
	VShard, Node int
	// Timestamp is the moment that was read.
	Timestamp txn.Timestamp
	// Keys counts the live stored keys, with the deduplication entries of ids and sessions.
	// Checksum covers them, their values and their versions.
	Keys     int
	Checksum uint64
}

// Verify reads every replica in full at one timestamp. It fails with
// txn.ErrCorruption if replicas differ, and with txn.ErrUnavailable if one is
// out of reach. In both cases it also returns what it has read.
func (c *Client) Verify(ctx context.Context) ([]Verified, error) {
	n, failure := c.reach(ctx, destination{})
	if failure != nil {
		return nil, failure
	}
	reply, err := pb.NewAdminServiceClient(n.conn).Verify(ctx, &pb.VerifyRequest{})
	if err != nil {
		return nil, c.readFailure(ctx, err)
	}
	var replicas []Verified
	for _, m := range reply.Replicas {
		replicas = append(replicas, Verified{int(m.Vshard), int(m.Node), txn.Timestamp(m.Timestamp), int(m.Keys), m.Checksum})
	}
	if reply.Error != nil {
		return replicas, rpc.DecodeError(reply.Error)
	}
	return replicas, nil
}

// Promotion says what a promoted node had. Whatever the former primary
// acknowledged after that is lost.
type Promotion struct {
	// Former is the address of the former primary.
	Former string
	// Applied is the index of the last log entry kept, and Timestamp the last
	// commit timestamp.
	Applied   uint64
	Timestamp txn.Timestamp
}

// Promote makes the node at the client's first address the primary of an
// asynchronous one-vShard cluster whose primary is lost.
func (c *Client) Promote(ctx context.Context) (p Promotion, err error) {
	err = c.administer(ctx, destination{first: true}, func(s pb.AdminServiceClient) error {
		reply, err := s.Promote(ctx, &pb.PromoteRequest{})
		p = Promotion{reply.GetFormer(), reply.GetApplied(), txn.Timestamp(reply.GetTimestamp())}
		return err
	})
	return p, err
}

// Checkpoint makes the node at the client's first address store the effects of
// every transaction that it has applied, so that no restart of that node runs
// them again. It needs an administrator's credential, and is safe to repeat.
func (c *Client) Checkpoint(ctx context.Context) error {
	n, failure := c.reach(ctx, destination{first: true})
	if failure != nil {
		return failure
	}
	_, err := pb.NewAdminServiceClient(n.conn).Checkpoint(ctx, &pb.CheckpointRequest{})
	if status.Code(err) == codes.Unimplemented {
		return newError(txn.ErrInvalidArgument, err, "the node at %s runs a release that takes no checkpoint on request: upgrade it first", n.addr)
	}
	if err != nil {
		return c.readFailure(ctx, err)
	}
	return nil
}

// Finalize ends an upgrade: it raises the database's format version to the newest
// that its nodes know. After that, older releases cannot open the database or
// join its cluster. It is refused while a member is down or runs an older
// release. It needs an administrator's credential, and is safe to repeat.
func (c *Client) Finalize(ctx context.Context) error {
	n, failure := c.reach(ctx, destination{})
	if failure != nil {
		return failure
	}
	_, err := pb.NewAdminServiceClient(n.conn).Finalize(ctx, &pb.FinalizeRequest{})
	if err == nil {
		return nil
	}
	if stated := rpc.DecodeStatus(err); stated != nil {
		return stated
	}
	if status.Code(err) == codes.Unimplemented {
		return newError(txn.ErrInvalidArgument, err, "the node at %s runs a release that knows only format version 1: "+
			"restart every node with the new binary, and then finalize", n.addr)
	}
	return newError(txn.ErrOutcomeUnknown, ctx.Err(), "the database may or may not be finalized (%s): finalize it again, which is harmless",
		status.Convert(err).Message())
}

func (c *Client) administer(ctx context.Context, d destination, change func(pb.AdminServiceClient) error) error {
	n, failure := c.reach(ctx, d)
	if failure != nil {
		return failure
	}
	err := change(pb.NewAdminServiceClient(n.conn))
	if err == nil {
		return nil
	}
	if stated := rpc.DecodeStatus(err); stated != nil {
		return stated
	}
	return newError(txn.ErrOutcomeUnknown, ctx.Err(), "the change may still be under way (%s): `ordain status` shows the groups "+
		"that are moving, and `ordain cluster rebalance` finishes it", status.Convert(err).Message())
}

// reach returns a node that answers. Unless it must be the first, it is a member.
func (c *Client) reach(ctx context.Context, d destination) (*node, *txn.Error) {
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	return ask(ctx, c, d, func(ctx context.Context, n *node) (_ *node, err error) {
		if d.first {
			_, err = n.service.Status(ctx, &pb.StatusRequest{})
		} else {
			_, err = n.service.Leaders(ctx, &pb.LeadersRequest{})
		}
		return n, err
	})
}
