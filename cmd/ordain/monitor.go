package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ordaindb/ordain"
)

// monitor is the HTTP server behind --metrics.
type monitor struct {
	listener net.Listener
	registry *prometheus.Registry
}

func newMonitor(address string, insecure bool) (*monitor, error) {
	addr, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	if !addr.IP.IsLoopback() && !insecure {
		return nil, fmt.Errorf("--metrics %q is beyond loopback, and anybody who reaches it could read the metrics "+
			"and run the profiler; add --insecure to allow that", address)
	}
	m := &monitor{registry: prometheus.NewRegistry()}
	if m.listener, err = net.ListenTCP("tcp", addr); err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m, nil
}

// start serves until stop is called. The node counts as unhealthy once running ends.
func (m *monitor) start(running context.Context, db *ordain.DB, logger *slog.Logger) (stop func()) {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, r *http.Request) {
		if status, err := db.Status(r.Context()); err != nil || !status.Serving || running.Err() != nil {
			http.Error(w, "not serving", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "serving")
	})
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	s := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn)}
	logger.Info("serving metrics", "addr", m.listener.Addr().String())
	go func() {
		if err := s.Serve(m.listener); !errors.Is(err, http.ErrServerClosed) {
			logger.Error("metrics are no longer served", "error", err)
		}
	}()
	return func() { s.Close() }
}
