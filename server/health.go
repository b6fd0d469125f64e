package server

import (
	"context"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
)

const watchInterval = 250 * time.Millisecond

// health asks the database at each check, where the stock implementation would
// need a poller that runs while nobody asks.
type health struct {
	healthpb.UnimplementedHealthServer
	db       *ordain.DB
	stopping context.Context
}

func (h *health) state(ctx context.Context, service string) *healthpb.HealthCheckResponse {
	state := healthpb.HealthCheckResponse_NOT_SERVING
	if service != "" && service != pb.OrdainService_ServiceDesc.ServiceName {
		state = healthpb.HealthCheckResponse_SERVICE_UNKNOWN
	} else if report, err := h.db.Status(ctx); err == nil && report.Serving && h.stopping.Err() == nil {
		state = healthpb.HealthCheckResponse_SERVING
	}
	return &healthpb.HealthCheckResponse{Status: state}
}

func (h *health) Check(ctx context.Context, m *healthpb.HealthCheckRequest) (*healthpb.HealthCheckResponse, error) {
	state := h.state(ctx, m.Service)
	if state.Status == healthpb.HealthCheckResponse_SERVICE_UNKNOWN {
		return nil, status.Error(codes.NotFound, "unknown service")
	}
	return state, nil
}

func (h *health) List(ctx context.Context, _ *healthpb.HealthListRequest) (*healthpb.HealthListResponse, error) {
	state := h.state(ctx, "")
	return &healthpb.HealthListResponse{
		Statuses: map[string]*healthpb.HealthCheckResponse{"": state, pb.OrdainService_ServiceDesc.ServiceName: state},
	}, nil
}

func (h *health) Watch(m *healthpb.HealthCheckRequest, stream grpc.ServerStreamingServer[healthpb.HealthCheckResponse]) error {
	ctx := stream.Context()
	last := healthpb.HealthCheckResponse_UNKNOWN
	for {
		stopping := h.stopping.Err() != nil
		if state := h.state(ctx, m.Service); state.Status != last {
			if err := stream.Send(state); err != nil {
				return err
			}
			last = state.Status
		}
		if stopping {
			return errStopping
		}
		select {
		case <-time.After(watchInterval):
		case <-h.stopping.Done():
		case <-ctx.Done():
			return status.FromContextError(ctx.Err()).Err()
		}
	}
}
