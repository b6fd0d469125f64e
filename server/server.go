package server

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/node"
	"github.com/ordaindb/ordain/internal/rpc"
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
)

var errStopping = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrClosed, Message: "the server is stopping"})

// Options configures a Server. The zero value gives the defaults.
type Options struct {
	// StopTimeout is how long Stop waits for calls under way. The default is 5s.
	StopTimeout time.Duration
}

// Server serves one database.
type Server struct {
	grpc        *grpc.Server
	stopTimeout time.Duration
	// announceStop ends the streams that would otherwise stay open for ever.
	announceStop context.CancelFunc
}

// New returns a server for db. The caller closes db, after Stop.
func New(db *ordain.DB, o Options) *Server {
	stopping, announceStop := context.WithCancel(context.Background())
	s := &Server{stopTimeout: cmp.Or(o.StopTimeout, 5*time.Second), announceStop: announceStop}
	s.grpc = grpc.NewServer(
		grpc.MaxRecvMsgSize(maxRequestSize),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.StaticStreamWindowSize(rpc.StreamWindow),
		grpc.StaticConnWindowSize(rpc.ConnectionWindow),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: rpc.PingInterval / 2, PermitWithoutStream: true}),
		grpc.WaitForHandlers(true),
	)
	pb.RegisterOrdainServiceServer(s.grpc, &service{db: db, node: (*node.Node)(db), stopping: stopping})
	grpc_health_v1.RegisterHealthServer(s.grpc, &health{db: db, stopping: stopping})
	reflection.Register(s.grpc)
	return s
}

// Serve accepts connections until Stop is called, and then returns nil. It
// closes the listener.
func (s *Server) Serve(listener net.Listener) error {
	if err := s.grpc.Serve(listener); !errors.Is(err, grpc.ErrServerStopped) {
		return err
	}
	return nil
}

// Stop refuses new work and waits for the calls under way. After
// Options.StopTimeout it breaks the connections that are left.
func (s *Server) Stop() {
	s.announceStop()
	force := time.AfterFunc(s.stopTimeout, s.grpc.Stop)
	defer force.Stop()
	s.grpc.GracefulStop()
}
