package main

import (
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

	"github.com/ordaindb/ordain/internal/frontend/connlimit"
)

const (
	// monitorTimeout bounds the wait for a request, and for its answer to be taken.
	// A profile adds its own duration.
	monitorTimeout = 10 * time.Second
	scrapeTimeout  = 5 * time.Second
	maxScrapes     = 8
	maxHeaderBytes = 16 << 10
)

// monitor is the HTTP server behind --metrics.
type monitor struct {
	server   *http.Server
	registry *prometheus.Registry
}

// startMonitor serves until the monitor's server is closed.
func startMonitor(address string, insecure bool, health *health, logger *slog.Logger) (*monitor, error) {
	addr, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	if !addr.IP.IsLoopback() && !insecure {
		return nil, fmt.Errorf("--metrics %q is beyond loopback, and anybody who reaches it could read the metrics "+
			"and run the profiler; add --insecure to allow that", address)
	}
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	m := &monitor{registry: prometheus.NewRegistry()}
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// The database's own metrics are there only once it is open.
	m.registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "ordain_starting", Help: "1 until the database is open."}, func() float64 {
		if health.starting() {
			return 1
		}
		return 0
	}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{Timeout: scrapeTimeout, MaxRequestsInFlight: maxScrapes}))
	mux.Handle("GET /healthz", health)
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	m.server = &http.Server{Handler: pinned(mux), ReadTimeout: monitorTimeout, WriteTimeout: monitorTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn)}
	logger.Info("serving metrics", "addr", listener.Addr().String())
	limited := connlimit.New(connlimit.MetricsLimit()).Listen(listener)
	go func() {
		if err := m.server.Serve(limited); !errors.Is(err, http.ErrServerClosed) {
			logger.Error("metrics are no longer served", "error", err)
		}
	}()
	return m, nil
}

// pinned keeps a connection that waits for its answer, as for a profile, from
// being taken for an idle one.
func pinned(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
		conn := connlimit.Of(local)
		conn.Pin()
		defer conn.Unpin()
		next.ServeHTTP(w, r)
	})
}
