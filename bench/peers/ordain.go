package main

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"syscall"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/wal"
)

// warmKeys is the number of keys on a vShard in micro that are neither hot nor cold.
const warmKeys = 10_000

// database is an ordain.DB or a client.Client.
type database interface {
	workload.Database
	Status(context.Context) (ordain.Status, error)
}

// deployment starts Ordain in a site.
type deployment func(context.Context, *site) (database, error)

func spaceOf(db database) workload.Space { return workload.Space{DB: db, Timeout: patience} }

func (s *site) embed(o ordain.Options) (*ordain.DB, error) {
	if o.Memory == 0 {
		o.Memory = memory
	}
	db, err := ordain.Open(s.path("data"), o)
	if err == nil {
		s.onClose(db.Close)
	}
	return db, err
}

func embedded(o ordain.Options) deployment {
	return func(_ context.Context, s *site) (database, error) { return s.embed(o) }
}

func served(nodes int) deployment { return sharded(nodes, 1) }

// sharded runs the real program: one server, or a cluster of several.
func sharded(nodes, vshards int) deployment {
	return func(ctx context.Context, s *site) (database, error) {
		addresses, err := child.FreeAddresses(2 * nodes)
		if err != nil {
			return nil, err
		}
		addresses, s.metrics = addresses[:nodes], addresses[nodes:]
		flags := []string{"--memory", fmt.Sprint(memory), "--vshards", fmt.Sprint(vshards)}
		if nodes > 1 {
			flags = append(flags, "--peers", strings.Join(addresses, ","))
		}
		for i, address := range addresses {
			own := flags
			if s.metered {
				own = append(own, "--metrics", s.metrics[i])
			}
			if _, err := s.serve(ctx, i, address, own...); err != nil {
				return nil, err
			}
		}
		db, err := s.dial(addresses...)
		if err != nil || nodes == 1 {
			return db, err
		}
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		return db, db.InitCluster(ctx, client.InitOptions{VShards: vshards})
	}
}

// serve starts a node, and waits until it listens.
func (s *site) serve(ctx context.Context, node int, address string, flags ...string) (*child.Process, error) {
	binary, err := s.tool(ctx, "github.com/ordaindb/ordain/cmd/ordain")
	if err != nil {
		return nil, err
	}
	name := fmt.Sprint("node", node+1)
	cmd := exec.Command(binary, append([]string{"serve", "--dir", s.path(name), "--listen", address}, flags...)...)
	if s.profiled {
		path, err := s.profilePath(name)
		if err != nil {
			return nil, err
		}
		cmd.Args = append(cmd.Args, "--cpuprofile", path)
	}
	p, err := s.start(cmd, syscall.SIGTERM)
	if err != nil {
		return nil, err
	}
	return p, p.AwaitListening(ctx, address)
}

func (s *site) dial(addresses ...string) (*client.Client, error) {
	db, err := client.Dial(addresses, client.Options{})
	if err == nil {
		s.onClose(db.Close)
	}
	return db, err
}

// accountsIn uses a short prefix, which leaves room for other data.
func accountsIn(db database, count, clients int) workload.Accounts {
	space := spaceOf(db)
	space.Prefix = "a"
	return space.Accounts(count, clients)
}

func ourAccounts(deploy deployment) accountStore {
	return func(ctx context.Context, s *site, count, clients int) (workload.Accounts, error) {
		db, err := deploy(ctx, s)
		return accountsIn(db, count, clients), err
	}
}

func ourTable(_ context.Context, s *site, clients int) (workload.Table, func() error, error) {
	db, err := s.embed(ordain.Options{})
	return spaceOf(db).Table(clients), func() error { return nil }, err
}

func micro(name string, deploy deployment, shape workload.MicroShape) contender {
	return contender{name: name, clients: []int{inFlight}, open: func(ctx context.Context, s *site, clients int) (workload.Workload, error) {
		db, err := deploy(ctx, s)
		return workload.NewMicro(spaceOf(db), shape, clients), err
	}}
}

// clusterMicro has a contention index of 1/hot.
func clusterMicro(name string, vshards, hot int, crossShard float64) contender {
	return micro(name, sharded(3, vshards), workload.MicroShape{VShards: vshards, Hot: hot, Warm: warmKeys, CrossShard: crossShard})
}

func ourLog(io string, size int, writers ...int) contender {
	return contender{name: "ordain", clients: writers, open: func(ctx context.Context, s *site, writers int) (workload.Workload, error) {
		log, err := wal.Open(s.path("wal"), wal.Options{IO: io})
		if err != nil {
			return nil, err
		}
		s.onClose(log.Close)
		// A log is past its warm-up once it recycles segments of full size.
		const fillers, megabytes = 4, 384
		if _, err := load.Run(ctx, load.Load{Clients: fillers, Operations: megabytes, Timeout: patience}, workload.NewAppends(log, 1<<20, fillers).Do); err != nil {
			return nil, err
		}
		return workload.NewAppends(log, size, writers), nil
	}}
}
