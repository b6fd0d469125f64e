package client

import (
	"context"
	"math/rand/v2"
	"net"
	"strconv"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	firstPause     = 5 * time.Millisecond
	longestPause   = 250 * time.Millisecond
	connectTimeout = 2 * time.Second
	pingTimeout    = 3 * time.Second
)

// nodes holds a connection for each address, and knows which is in use.
type nodes struct {
	conns   []*grpc.ClientConn
	current atomic.Int64
}

func dialNodes(addrs []string) (*nodes, error) {
	if len(addrs) == 0 {
		return nil, newError(txn.ErrInvalidArgument, nil, "no address was given")
	}
	n := &nodes{}
	for _, addr := range addrs {
		conn, err := dialNode(addr)
		if err != nil {
			n.close()
			return nil, newError(txn.ErrInvalidArgument, err, "%q is not a host and port, such as 127.0.0.1:7450", addr)
		}
		n.conns = append(n.conns, conn)
	}
	return n, nil
}

func dialNode(addr string) (*grpc.ClientConn, error) {
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return nil, err
	}
	return grpc.NewClient("passthrough:///"+addr,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithNoProxy(),
		grpc.WithStaticStreamWindowSize(rpc.StreamWindow),
		grpc.WithStaticConnWindowSize(rpc.ConnectionWindow),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: rpc.PingInterval, Timeout: pingTimeout}),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: firstPause, Multiplier: 2, Jitter: 0.2, MaxDelay: longestPause},
			MinConnectTimeout: connectTimeout,
		}),
	)
}

// pick returns the node in use and its number.
func (n *nodes) pick() (pb.OrdainServiceClient, int64) {
	i := n.current.Load()
	return pb.NewOrdainServiceClient(n.conns[i]), i
}

// leave moves on from a node that failed, unless another caller already has.
func (n *nodes) leave(i int64) {
	n.current.CompareAndSwap(i, (i+1)%int64(len(n.conns)))
}

// pause is the wait after that many failures in a row. There is none until
// every address has had its turn.
func (n *nodes) pause(failures int) time.Duration {
	rounds := failures / len(n.conns)
	if rounds == 0 {
		return 0
	}
	longest := min(firstPause<<min(rounds-1, 16), longestPause)
	return longest/2 + rand.N(longest/2)
}

func (n *nodes) close() {
	for _, conn := range n.conns {
		// The only error is that it was closed before.
		_ = conn.Close()
	}
}

// nodeIsDown reports whether another node, or this one later, may do better.
func nodeIsDown(reason txn.Reason) bool {
	return reason == txn.ErrUnavailable || reason == txn.ErrClosed
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}
