package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"math"
	"strings"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	grpcpeer "google.golang.org/grpc/peer"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/access"
	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/txn"
)

// LoadCredential reads a node's credential, as "ordain certs" writes it, for
// Options.TLS.
func LoadCredential(path string) (*tls.Config, error) { return access.Load(path, access.Node) }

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
		return access.Client
	case pb.PeerService_ServiceDesc.ServiceName:
		return access.Node
	}
	return access.Admin
}

// gate stands before every call of every service.
type gate struct {
	secure bool
	// calls has a unit taken for each call under way, but for peers' streams:
	// those have to outlast the calls that depend on them.
	calls *semaphore.Weighted
}

const allCalls = math.MaxInt64

// identify is the one place that decides who a caller is. Without TLS, whoever
// can connect may do anything.
func (g *gate) identify(ctx context.Context) access.Caller {
	if !g.secure {
		return access.Caller{Role: access.Node}
	}
	if p, ok := grpcpeer.FromContext(ctx); ok {
		if info, ok := p.AuthInfo.(credentials.TLSInfo); ok && len(info.State.VerifiedChains) > 0 {
			return access.Holder(info.State.VerifiedChains[0][0])
		}
	}
	return access.Caller{}
}

// pass runs call, with the caller in its context, if that caller may.
func (g *gate) pass(ctx context.Context, method string, call func(context.Context) error) error {
	caller, needed := g.identify(ctx), neededRole(method)
	if caller.Role < needed {
		return rpc.EncodeStatus(&txn.Error{Reason: txn.ErrNotPermitted,
			Message: fmt.Sprintf("%s needs a credential with the role %s, and the caller has the role %s", method, needed, caller.Role)})
	}
	if needed != access.Node {
		if !g.calls.TryAcquire(1) {
			return errStopping
		}
		defer g.calls.Release(1)
	}
	return call(access.WithCaller(ctx, caller))
}

func (g *gate) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (reply any, err error) {
	err = g.pass(ctx, info.FullMethod, func(ctx context.Context) (err error) {
		reply, err = handler(ctx, request)
		return err
	})
	return reply, err
}

func (g *gate) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	return g.pass(stream.Context(), info.FullMethod, func(ctx context.Context) error {
		return handler(service, &identifiedStream{stream, ctx})
	})
}

type identifiedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s *identifiedStream) Context() context.Context { return s.ctx }
