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

const (
	watchInterval = 250 * time.Millisecond
	// reportTimeout is how long a node has to describe itself.
	reportTimeout = 2 * time.Second
)

// reporter asks a database for its status, and answers in its place if it hangs.
type reporter struct {
	status func(context.Context) (ordain.Status, error)
	// turn is held by the one goroutine that asks, so no more than one is stuck.
	turn chan struct{}
}

func newReporter(status func(context.Context) (ordain.Status, error)) *reporter {
	return &reporter{status: status, turn: make(chan struct{}, 1)}
}

func (r *reporter) report(ctx context.Context) (ordain.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	stuck := ordain.Status{Problem: "the node does not report its state in time; see its log, and whether its disk hangs"}
	select {
	case r.turn <- struct{}{}:
	case <-ctx.Done():
		return stuck, nil
	}
	var report ordain.Status
	done := make(chan error, 1)
	go func() {
		var err error
		report, err = r.status(context.WithoutCancel(ctx))
		<-r.turn
		done <- err
	}()
	select {
	case err := <-done:
		return report, err
	case <-ctx.Done():
		return stuck, nil
	}
}

// health asks the database at each check, where the stock implementation would
// need a poller that runs while nobody asks.
type health struct {
	healthpb.UnimplementedHealthServer
	reports  *reporter
	stopping context.Context
}

func (h *health) state(ctx context.Context, service string) *healthpb.HealthCheckResponse {
	state := healthpb.HealthCheckResponse_NOT_SERVING
	if service != "" && service != pb.OrdainService_ServiceDesc.ServiceName {
		state = healthpb.HealthCheckResponse_SERVICE_UNKNOWN
	} else if report, err := h.reports.report(ctx); err == nil && report.Serving && h.stopping.Err() == nil {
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
