package main

import (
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

func serveCommand() *cobra.Command {
	var dir, listen string
	var insecure bool
	var o ordain.Options
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a database server",
		Long: `Serve the database in a directory over gRPC, creating it if need be.

SIGINT or SIGTERM stops the server once the calls under way have finished.`,
		Example: `  ordain serve
  ordain serve --dir /var/lib/ordain --memory 8GiB`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			addr, err := listenAddress(listen, insecure)
			if err != nil {
				return err
			}
			o.Logger = slog.New(slog.NewTextHandler(os.Stderr, nil))
			limitMemory(o.Memory)
			return serve(ctx, dir, addr, o)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&dir, "dir", "ordain-data", "the data directory")
	flags.StringVar(&listen, "listen", defaultAddr, "the address to listen on; port 0 picks a free one")
	flags.BoolVar(&insecure, "insecure", false, "allow listening beyond loopback, with no encryption or authentication")
	durationVar(flags, &o.Retention, "retention", 5*time.Minute, "how long old versions stay readable with --at")
	engineFlags(flags, &o)
	return cmd
}

func engineFlags(flags *pflag.FlagSet, o *ordain.Options) {
	o.Memory = 1 << 30
	flags.IntVar(&o.VShards, "vshards", 0, "the number of vShards of a new database (default 1)")
	flags.Var((*sizeFlag)(&o.Memory), "memory", "the memory budget")
	flags.StringVar(&o.IO, "io", "auto", ioUsage)
	durationVar(flags, &o.Epoch, "epoch", 20*time.Millisecond, "the longest that an epoch stays open")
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
func listenAddress(listen string, insecure bool) (*net.TCPAddr, error) {
	addr, err := net.ResolveTCPAddr("tcp", listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	if !addr.IP.IsLoopback() && !insecure {
		return nil, fmt.Errorf("%q is beyond loopback, and anybody who reaches it could read and change all data; "+
			"add --insecure to allow that", listen)
	}
	return addr, nil
}

func serve(ctx context.Context, dir string, addr *net.TCPAddr, o ordain.Options) (err error) {
	// Listening comes first, so that a port in use leaves no new directory.
	listener, err := net.ListenTCP("tcp", addr)
	if err != nil {
		return fmt.Errorf("%w; stop the other server, or choose another address with --listen", err)
	}
	defer listener.Close()
	db, err := ordain.Open(dir, o)
	if err != nil {
		return err
	}
	defer func() {
		if err = errors.Join(err, db.Close()); err == nil {
			o.Logger.Info("stopped")
		}
	}()
	status, err := db.Status(context.WithoutCancel(ctx))
	if err != nil {
		return err
	}
	o.Logger.Info("listening", "addr", listener.Addr(), "dir", dir,
		"vshards", len(status.VShards), "io", status.IO, "direct_io", status.DirectIO)

	s := server.New(db, server.Options{})
	defer s.Stop()
	failed := make(chan error, 1)
	go func() { failed <- s.Serve(listener) }()
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	return err
}
