package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/access"
	"github.com/ordaindb/ordain/internal/frontend/connlimit"
	"github.com/ordaindb/ordain/internal/frontend/peer"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	// maxRequestSize is well above the largest transaction, so that one past the
	// limit reaches the engine and gets its named error.
	maxRequestSize = 2 * txn.MaxSize
	// maxReplySize is what a stock client accepts.
	maxReplySize = 4 << 20
	// maxStreams bounds the concurrent calls of one connection.
	maxStreams = 1024
	// maxHeaderSize bounds the metadata of a call, which is read before the gate.
	maxHeaderSize = 64 << 10
	// handshakeTimeout is how long a connection has to get through TLS and HTTP/2.
	handshakeTimeout = 5 * time.Second
	// sweepInterval is how long a stop waits for a quiet connection that has made no call.
	sweepInterval = 250 * time.Millisecond
)

var errStopping = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrClosed, Message: "the server is stopping"})

// Options configures a Server. The zero value gives the defaults.
type Options struct {
	// StopTimeout is the longest that Stop takes. The default is 5s.
	StopTimeout time.Duration
	// TLS, as LoadCredential returns it, encrypts all connections and makes every
	// caller show a certificate from ClientCAs. Peers are checked against RootCAs.
	// With neither this nor Tokens, whoever can connect may do anything.
	TLS *tls.Config
	// Tokens, as LoadTokens returns them, may be shown in place of a certificate.
	Tokens *Tokens
	// StreamMemory bounds the bytes that large requests, unread replies, scans
	// and interactive transactions hold together. The default is 256 MiB, and
	// the least 32 MiB.
	StreamMemory int64
}

// Server serves one database.
type Server struct {
	grpc *grpc.Server
	gate gate
	node *node.Node
	// peers is nil unless the node was opened as a member of a cluster.
	peers       *peer.Transport
	stopTimeout time.Duration
	// announceStop ends the streams that would otherwise stay open for ever.
	announceStop context.CancelFunc
	stopped      sync.Once
}

// New returns a server for db. The caller closes db, after Stop.
func New(db *ordain.DB, o Options) *Server { return newServer(db, nil, o) }

func newServer(db *ordain.DB, peers *peer.Transport, o Options) *Server {
	stopping, announceStop := context.WithCancel(context.Background())
	s := &Server{
		gate: gate{
			secure: o.TLS != nil, tokens: (*access.Tokens)(o.Tokens), calls: semaphore.NewWeighted(allCalls),
			conns: connlimit.New(connlimit.ServiceLimit()), capacity: newCapacity(o.StreamMemory), peerCapacity: newCapacity(o.StreamMemory),
		},
		node: node.Of(db), peers: peers,
		stopTimeout: cmp.Or(o.StopTimeout, 5*time.Second), announceStop: announceStop,
	}
	s.grpc = grpc.NewServer(
		grpc.Creds(rpc.Credentials(listening(o.TLS))),
		grpc.ForceServerCodecV2(rpc.Codec()),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.MaxHeaderListSize(maxHeaderSize),
		grpc.MaxRecvMsgSize(maxRequestSize),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.StaticStreamWindowSize(rpc.StreamWindow),
		grpc.StaticConnWindowSize(rpc.ConnectionWindow),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: rpc.PingInterval / 2, PermitWithoutStream: true}),
	)
	gated, reports := gatedServer{s.grpc, &s.gate}, newReporter(db.Status)
	pb.RegisterOrdainServiceServer(gated, &service{db: db, node: s.node, stopping: stopping, reports: reports, clustered: peers != nil})
	pb.RegisterAdminServiceServer(gated, &admin{node: s.node, stopping: stopping})
	pb.RegisterBackupServiceServer(gated, &backups{db: db, stopping: stopping})
	if peers != nil {
		pb.RegisterPeerServiceServer(gated, peers)
	}
	grpc_health_v1.RegisterHealthServer(gated, &health{reports: reports, stopping: stopping})
	reflection.Register(gated)
	return s
}

// Serve accepts connections until Stop is called, and then returns nil. It
// closes the listener. The process's limit on open files bounds the connections,
// and at that bound idle ones are closed.
func (s *Server) Serve(listener net.Listener) error {
	if s.peers != nil {
		s.peers.Start(s.node, listener.Addr())
	}
	if err := s.grpc.Serve(s.gate.conns.Listen(listener)); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

// Stop hands the node's leaderships to other nodes, refuses new work and waits
// for the calls under way. Shortly before Options.StopTimeout it breaks the
// connections that are left, and by then it returns.
func (s *Server) Stop() { s.stopped.Do(s.stop) }

func (s *Server) stop() {
	// The last tenth is for the calls that are broken off to notice.
	last := s.stopTimeout / 10
	patience, cancel := context.WithTimeout(context.Background(), s.stopTimeout-last)
	defer cancel()
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		s.drain(patience)
	}()
	for patience.Err() == nil {
		select {
		case <-drained:
			return
		case <-time.After(sweepInterval):
			// gRPC would wait for their handshakes.
			s.gate.conns.CloseNew(sweepInterval)
		case <-patience.Done():
		}
	}
	s.gate.conns.CloseAll()
	go s.grpc.Stop()
	// A call that is stuck in the engine, as on a hung disk, is left behind.
	select {
	case <-drained:
	case <-time.After(last):
	}
}

func (s *Server) drain(patience context.Context) {
	if s.peers != nil {
		s.node.Drain(patience)
	}
	s.announceStop()
	if s.peers != nil {
		// Calls need the peers to finish. Those that do not in time are broken off.
		_ = s.gate.calls.Acquire(patience, allCalls)
		s.peers.Close()
	}
	s.grpc.GracefulStop()
}
