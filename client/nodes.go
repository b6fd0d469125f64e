package client

import (
	"context"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	firstPause     = 5 * time.Millisecond
	longestPause   = 250 * time.Millisecond
	connectTimeout = 2 * time.Second
	pingTimeout    = 3 * time.Second
	// idleTimeout also ends the attempts to reach a node that is gone for good.
	idleTimeout = time.Minute
)

// node is one address, given to Dial or learnt from the cluster.
type node struct {
	addr    string
	given   bool
	conn    *grpc.ClientConn
	service pb.OrdainServiceClient

	// The rest is guarded by Client.mu.

	// queue holds the ids of the calls that wait to be sent here. An id whose
	// call has finished or gone elsewhere is skipped.
	queue []uint64
	// wake tells the sender that the queue, its stream or closed has changed.
	wake sync.Cond

	// failed is 0 while the node is thought to work, and otherwise orders its
	// last failure among those of all nodes.
	failed uint64
	// rejected says that the failure was about credentials, and silent that a
	// probe has had no answer.
	rejected, silent bool
	// sick says that it answers, but not that it is serving.
	sick bool
	// unreachable is why the last attempt to connect failed, or nil.
	unreachable error

	probing bool
	// view is its answer to the last probe that had one.
	view *pb.LeadersResponse
	// cluster is the one that lists this address as a member, or 0.
	cluster uint64
}

// trusted is false for a learnt address until it has shown that it leads to the
// same database. Behind a tunnel or NAT, it may lead anywhere.
func (n *node) trusted() bool { return n.given || n.cluster != 0 && n.view.GetCluster() == n.cluster }

// addNode needs c.mu. It connects when first used.
func (c *Client) addNode(addr string, given bool) error {
	if err := rpc.CheckAddress(addr); err != nil {
		return err
	}
	n := &node{addr: addr, given: given}
	conn, err := grpc.NewClient("passthrough:///"+addr,
		grpc.WithTransportCredentials(rpc.Credentials(c.tls)),
		grpc.WithPerRPCCredentials(c.token),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return c.connect(ctx, n) }),
		grpc.WithIdleTimeout(idleTimeout),
		grpc.WithStaticStreamWindowSize(rpc.StreamWindow),
		grpc.WithStaticConnWindowSize(rpc.ConnectionWindow),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: rpc.PingInterval, Timeout: pingTimeout}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: firstPause, Multiplier: 2, Jitter: 0.2, MaxDelay: longestPause},
			MinConnectTimeout: connectTimeout,
		}),
	)
	if err != nil {
		return newError(txn.ErrInvalidArgument, err, "%q is not a usable address: %v", addr, err)
	}
	n.conn, n.service = conn, pb.NewOrdainServiceClient(conn)
	n.wake.L = &c.mu
	c.nodes = append(c.nodes, n)
	c.goroutines.Go(func() { c.run(n) })
	return nil
}

// blame needs c.mu. It sends later calls elsewhere, until n is seen to work.
func (c *Client) blame(n *node, err error) {
	c.failures++
	n.failed, n.rejected, c.trouble = c.failures, isRejection(err), err
	c.probed = time.Time{}
}

// clear needs Client.mu.
func (n *node) clear() { n.failed, n.rejected, n.silent = 0, false, false }

// isRejection reports whether either side has refused the other's credential.
// gRPC keeps only the text of a failed handshake.
func isRejection(err error) bool {
	if stated := rpc.DecodeStatus(err); stated != nil {
		return stated.Reason == txn.ErrNotPermitted
	}
	return strings.Contains(status.Convert(err).Message(), "tls: ")
}

// lockedOut needs c.mu. It returns an error if err is a rejection and every
// node has made one, since trying again would not help.
func (c *Client) lockedOut(err error) *txn.Error {
	if !isRejection(err) || slices.ContainsFunc(c.nodes, func(n *node) bool { return n.trusted() && !n.rejected }) {
		return nil
	}
	if stated := rpc.DecodeStatus(err); stated != nil {
		return stated
	}
	return newError(txn.ErrNotPermitted, err, "the credential is not for this server: %s", plainText(err))
}

// pause is the wait after that many failures in a row, among that many nodes.
// There is none until each has had its turn.
func pause(failures, nodes int) time.Duration {
	rounds := failures / nodes
	if rounds == 0 {
		return 0
	}
	longest := min(firstPause<<min(rounds-1, 16), longestPause)
	return longest/2 + rand.N(longest/2)
}

// nodeIsDown reports whether another node, or this one later, may do better.
func nodeIsDown(reason txn.Reason) bool {
	return reason == txn.ErrUnavailable || reason == txn.ErrClosed
}

// mayBeLocal reports whether a failure may be that of one node's storage.
func mayBeLocal(reason txn.Reason) bool {
	return reason == txn.ErrOutOfSpace || reason.Class() == txn.Damaged
}

// alternatives needs c.mu. It counts the nodes to turn to when one fails.
func (c *Client) alternatives() (count int) {
	for _, n := range c.nodes[1:] {
		if n.trusted() {
			count++
		}
	}
	return count
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
