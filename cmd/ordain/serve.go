package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/server"
)

// serveFlags are the flags of serve that are not about the engine.
type serveFlags struct {
	dir, listen, advertise, peers, credential, tokens, metrics string
	stopTimeout                                                time.Duration
	insecure                                                   bool
}

func serveCommand() *cobra.Command {
	var f serveFlags
	var profile cpuProfile
	var log logFlags
	var o ordain.Options
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a database server",
		Long: `Serve the database in a directory over gRPC, creating it if need be.

With --peers it is a node of a cluster. An empty one waits for 'ordain cluster
init' or 'ordain cluster add'.

On SIGINT or SIGTERM the server lets other nodes take over as leaders, waits for
the calls under way, and closes the database. --stop-timeout limits the wait for
the calls, and then the wait for the database. A second signal ends it at once.`,
		Example: `  ordain serve
  ordain serve --dir /var/lib/ordain --memory 8GiB
  ordain serve --dir n1 --listen 127.0.0.1:7451 --peers 127.0.0.1:7451,127.0.0.1:7452,127.0.0.1:7453`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			if f.peers == "" && (f.advertise != "" || cmd.Flags().Changed("peers")) {
				return errors.New("a node of a cluster needs --peers, with at least its own address")
			}
			for _, name := range []string{"credential", "tokens"} {
				// An unset shell variable must not leave the server open to all.
				if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
					return fmt.Errorf("--%s cannot be empty", name)
				}
			}
			if jsonOnCommandLine(cmd) {
				log.format = "json"
			}
			if o.Logger, err = log.logger(); err != nil {
				return err
			}
			limitMemory(o.Memory)
			return profile.during(func() error { return serve(ctx, f, o) })
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.dir, "dir", "ordain-data", "the data directory")
	flags.StringVar(&f.listen, "listen", defaultAddr, "the address to listen on; port 0 picks a free one")
	flags.StringVar(&f.peers, "peers", "", "addresses of the cluster's nodes, separated by commas")
	flags.StringVar(&f.advertise, "advertise", "", "the address at which the cluster reaches this node (default --listen)")
	flags.StringVar(&f.credential, "credential", "", "use TLS with this node's file from 'ordain certs', and require a credential of every caller")
	flags.StringVar(&f.tokens, "tokens", "", "accept the tokens in this file from 'ordain token', and require a token or credential of every caller")
	flags.StringVar(&f.metrics, "metrics", "", "serve /metrics, /healthz and /debug/pprof/ over HTTP at this address")
	flags.BoolVar(&f.insecure, "insecure", false, "allow listening beyond loopback without TLS")
	durationVar(flags, &o.Retention, "retention", 5*time.Minute, "how long overwritten values stay readable, as with --at")
	durationVar(flags, &f.stopTimeout, "stop-timeout", 5*time.Second, "how long a stop waits for the calls under way, and again for the database to close")
	engineFlags(flags, &o)
	profile.register(flags)
	log.register(flags)
	return cmd
}

func engineFlags(flags *pflag.FlagSet, o *ordain.Options) {
	o.Memory = 1 << 30
	flags.IntVar(&o.VShards, "vshards", 0, "the number of vShards, the parts into which the keys of a new database are divided (default 1)")
	flags.Var((*sizeFlag)(&o.Memory), "memory", "the memory budget")
	flags.StringVar(&o.IO, "io", "auto", ioUsage)
	durationVar(flags, &o.Epoch, "epoch", 20*time.Millisecond, "the longest that transactions are collected into one batch")
	flags.BoolVar(&o.NoPrefetch, "no-prefetch", false, "read keys from disk during execution, not ahead of it")
}

// limitMemory keeps resident memory within 1.5 × budget + 64 MiB. The gap is
// for what the runtime does not count: the binary and the log's buffers.
func limitMemory(budget int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(budget + budget/3 + 32<<20)
	}
}

// listenAddress resolves a name once, so that what is checked is what is bound.
func (f *serveFlags) listenAddress() (*net.TCPAddr, error) {
	addr, err := net.ResolveTCPAddr("tcp", f.listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	switch {
	case !addr.IP.IsLoopback() && !f.insecure && f.credential == "":
		return nil, fmt.Errorf("%q is beyond loopback, and anybody who reaches it could read and change all data; "+
			"give a --credential from 'ordain certs', or add --insecure to allow that", f.listen)
	case f.peers != "" && f.advertise == "" && (addr.IP == nil || addr.IP.IsUnspecified() || addr.Port == 0):
		return nil, fmt.Errorf("other nodes cannot connect to %q; give the address at which they reach this one with --advertise", f.listen)
	}
	return addr, nil
}

func (f *serveFlags) open(engine ordain.Options) (s *server.Server, db *ordain.DB, err error) {
	o := server.Options{StreamMemory: engine.Memory / 4, StopTimeout: f.stopTimeout}
	if f.tokens != "" {
		if o.Tokens, err = server.LoadTokens(f.tokens, engine.Logger); err != nil {
			return nil, nil, err
		}
	}
	if f.credential != "" {
		if o.TLS, err = server.LoadCredential(f.credential); err != nil {
			return nil, nil, err
		}
	}
	engine.Procedures = procedures
	if f.peers != "" {
		return server.NewMember(f.dir, engine, server.Member{Address: cmp.Or(f.advertise, f.listen), Peers: splitAddresses(f.peers)}, o)
	}
	if db, err = ordain.Open(f.dir, engine); err != nil {
		return nil, nil, err
	}
	return server.New(db, o), db, nil
}

func serve(ctx context.Context, f serveFlags, o ordain.Options) (err error) {
	addr, err := f.listenAddress()
	if err != nil {
		return err
	}
	// Listening comes first, so that a port in use leaves no new directory.
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return fmt.Errorf("%w; stop the other server, or choose another address with --listen", err)
	}
	defer listener.Close()
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	health := newHealth(running)
	if f.metrics != "" {
		m, err := startMonitor(f.metrics, f.insecure, health, o.Logger)
		if err != nil {
			return err
		}
		defer m.server.Close()
		o.Metrics = m.registry
	}

	w := watchdog{running: running, logger: o.Logger}
	var s *server.Server
	var db *ordain.DB
	w.run("opening the database", f.stopTimeout, func() {
		if s, db, err = f.open(o); err == nil {
			health.watch(db.Status)
			f.announce(db, listener.Addr(), o.Logger)
		}
	})
	if err != nil {
		return err
	}

	failed := make(chan error, 1)
	go func() { failed <- s.Serve(listener) }()
	select {
	case err = <-failed:
		stop(err)
	case <-running.Done():
	}
	w.run("stopping the server", 2*f.stopTimeout, func() {
		o.Logger.Info("stopping", "cause", context.Cause(running))
		s.Stop()
		w.run("closing the database", f.stopTimeout, func() { err = errors.Join(err, db.Close()) })
		if err == nil {
			o.Logger.Info("stopped")
		}
	})
	return err
}

// announce logs the line that tells people and programs where the server is.
func (f *serveFlags) announce(db *ordain.DB, addr net.Addr, logger *slog.Logger) {
	status, _ := db.Status(context.Background()) // Only a closed database has none.
	logger.Info("listening", "addr", addr.String(), "dir", f.dir, "version", thisBuild().Version,
		"vshards", len(status.VShards), "io", status.IO, "direct_io", status.DirectIO, "tls", f.credential != "")
	if f.peers != "" && status.Cluster == nil && !status.Serving {
		logger.Info(status.Problem)
	}
}
