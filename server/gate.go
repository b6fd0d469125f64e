package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"math"
	"strings"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	grpcpeer "google.golang.org/grpc/peer"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/frontend/access"
	"github.com/ordaindb/ordain/internal/frontend/connlimit"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// LoadCredential reads a node's credential, as "ordain certs" writes it, for
// Options.TLS.
func LoadCredential(path string) (*tls.Config, error) { return access.Load(path, access.Node) }

// Tokens are those that a server accepts.
type Tokens access.Tokens

// LoadTokens reads a file that "ordain token" writes, for Options.Tokens. A
// change to it takes effect within a second. If it becomes unusable, logger
// (which may be nil) is told, and the tokens last read stay in force.
func LoadTokens(path string, logger *slog.Logger) (*Tokens, error) {
	tokens, err := access.OpenTokens(path, cmp.Or(logger, slog.New(slog.DiscardHandler)))
	return (*Tokens)(tokens), err
}

// listening returns config as a server needs it.
func listening(config *tls.Config) *tls.Config {
	if config == nil {
		return nil
	}
	config = config.Clone()
	// A caller without a certificate gets as far as an error that it can read.
	config.ClientAuth = tls.VerifyClientCertIfGiven
	if config.ClientCAs == nil {
		// Nil would let every public authority hand out roles.
		config.ClientCAs = x509.NewCertPool()
	}
	return config
}

// neededRole denies by default: a new service is for administrators until it is
// listed here.
func neededRole(method string) access.Role {
	switch service, _, _ := strings.Cut(strings.TrimPrefix(method, "/"), "/"); service {
	case pb.OrdainService_ServiceDesc.ServiceName, healthpb.Health_ServiceDesc.ServiceName,
		"grpc.reflection.v1.ServerReflection", "grpc.reflection.v1alpha.ServerReflection":
		return access.Reader
	case pb.PeerService_ServiceDesc.ServiceName:
		return access.Node
	}
	return access.Admin
}

// gate stands before every call of every service.
type gate struct {
	secure bool
	// tokens is nil if the server takes none.
	tokens *access.Tokens
	// calls has a unit taken for each call under way, but for peers' streams:
	// those have to outlast the calls that depend on them.
	calls *semaphore.Weighted
	conns *connlimit.Limiter
	// Peers have capacity of their own, so that no client can cut a link.
	capacity, peerCapacity *capacity
}

const allCalls = math.MaxInt64

// identify is the one place that decides who a caller is. A token outranks a
// certificate. With neither TLS nor tokens, whoever can connect may do anything.
func (g *gate) identify(ctx context.Context) (access.Caller, error) {
	if values := metadata.ValueFromIncomingContext(ctx, rpc.TokenHeader); len(values) > 0 {
		return g.tokenHolder(values)
	}
	if !g.secure && g.tokens == nil {
		return access.Caller{Role: access.Node}, nil
	}
	if p, ok := grpcpeer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
			return access.Holder(info.State.VerifiedChains[0][0]), nil
		}
	}
	return access.Caller{}, nil
}

func (g *gate) tokenHolder(values []string) (access.Caller, error) {
	scheme, token, _ := strings.Cut(values[0], " ")
	switch {
	case g.tokens == nil:
		// Ignoring it would put a tenant's keys among those of the default one.
		return access.Caller{}, notPermitted("the call has a token, and this server takes none")
	case len(values) > 1 || !strings.EqualFold(scheme, rpc.TokenScheme):
		return access.Caller{}, notPermitted("a token is given once, as %q", rpc.TokenHeader+": "+rpc.TokenScheme+" TOKEN")
	}
	caller := g.tokens.Holder(strings.TrimSpace(token))
	if caller.Role == access.Nobody {
		return caller, notPermitted("the token is unknown, or has been revoked")
	}
	return caller, nil
}

func notPermitted(format string, args ...any) error {
	return rpc.EncodeStatus(&txn.Error{Reason: txn.ErrNotPermitted, Message: fmt.Sprintf(format, args...)})
}

// guard returns a method's handler behind the gate.
func (g *gate) guard(name string, method grpc.StreamDesc) grpc.StreamHandler {
	needed := neededRole(name)
	return func(service any, stream grpc.ServerStream) error {
		s := &callStream{ServerStream: stream, gate: g, method: name, oneRequest: !method.ClientStreams}
		err := g.pass(s, needed, func() error { return method.Handler(service, s) })
		if err != nil {
			stream.SetTrailer(reasonTrailer(err))
		}
		return err
	}
}

// pass runs call, if its caller may, before any of its request is read. It
// completes s, whose context then confines the call to the caller's tenant.
func (g *gate) pass(s *callStream, needed access.Role, call func() error) (err error) {
	ctx := s.ServerStream.Context()
	if s.caller, err = g.identify(ctx); err != nil {
		return err
	}
	if s.caller.Role < needed {
		return notPermitted("%s needs a credential or token with the role %s, and the caller has the role %s", s.method, needed, s.caller.Role)
	}
	remote, _ := grpcpeer.FromContext(ctx)
	s.conn = connlimit.Of(remote.LocalAddr)
	isPeer := needed == access.Node
	if !s.conn.Admit(isPeer) {
		return rpc.EncodeStatus(&txn.Error{Reason: txn.ErrUnavailable, Message: fmt.Sprintf("the server has its limit of %d busy connections; "+
			"share one client among callers, or raise the server's limit on open files", g.conns.Clients())})
	}
	if isPeer {
		s.lease = g.peerCapacity.lease("")
	} else {
		if !g.calls.TryAcquire(1) {
			return errStopping
		}
		defer g.calls.Release(1)
		s.lease = g.capacity.lease(s.caller.Tenant)
	}
	defer s.lease.end(context.Canceled)
	ctx = caller.With(ctx, caller.Caller{Tenant: s.caller.Tenant, ReadOnly: s.caller.Role == access.Reader, Remote: true})
	s.ctx = context.WithValue(ctx, leaseKey{}, s.lease)
	err = call()
	if s.lease.evicted() {
		// gRPC cannot be made to drop what the call has sent and its client has not read.
		s.conn.Strike()
	}
	return err
}

// reasonTrailer is for a client that lacks the types to decode a status's details.
func reasonTrailer(err error) metadata.MD {
	if stated := rpc.DecodeStatus(err); stated != nil {
		return metadata.Pairs("ordain-reason", string(stated.Reason))
	}
	return nil
}

var errRevoked = notPermitted("the token has been revoked or changed")
