package main

import (
	"context"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/workload"
)

const (
	inFlight     = 256
	manyAccounts = 100_000
	ycsbClients  = 64
	ycsbKeys     = 1_000_000
	valueSize    = 100
	megabyte     = 1e6
)

// benchCase is one comparison. Our side comes first in its standings.
type benchCase struct {
	name, unit string
	// goal is the ratio that the project aims for.
	goal float64
	run  func(context.Context, *harness) ([]standing, error)
}

func (c benchCase) String() string { return c.name }

func between(contenders ...contender) func(context.Context, *harness) ([]standing, error) {
	return func(ctx context.Context, h *harness) ([]standing, error) {
		if h.oursOnly {
			return h.compare(ctx, contenders[0])
		}
		return h.compare(ctx, contenders...)
	}
}

var allCases = []benchCase{
	{"wal-small", "records/s", 2, between(ourLog("auto", 128, inFlight), pebbleLog(128, inFlight))},
	{"wal-single", "records/s", 0.85, between(ourLog("auto", 128, 1), bareWrites(blockSize, 1))},
	{"wal-bulk", "MB/s", 0.8, between(inMegabytes(ourLog("auto", 64<<10, 64, inFlight), 64<<10), inMegabytes(bareWrites(1<<20, 4), 1<<20))},
	{"transfer-single", "transfers/s", 1, between(embeddedBanks(manyAccounts, 1)...)},
	{"transfer-uniform", "transfers/s", 3, between(embeddedBanks(manyAccounts, inFlight)...)},
	{"transfer-hot", "transfers/s", 1.2, between(embeddedBanks(10, inFlight)...)},
	{"ycsb-a", "operations/s", 1.5, between(tables("a")...)},
	{"ycsb-c", "operations/s", 1, between(tables("c")...)},
	{"ycsb-e", "operations/s", 0.8, between(tables("e")...)},
	{"grpc-transfer", "transfers/s", 1.2, between(
		bank("ordain", ourAccounts(served(1)), manyAccounts, inFlight),
		bank("redis", openRedis, manyAccounts, inFlight),
		// PostgreSQL has a process for each client, and is slower with many.
		bank("postgresql", openPostgres, manyAccounts, 8, 24, 64),
		bank("etcd", openEtcd(1), manyAccounts, inFlight))},
	{"cluster-transfer", "transfers/s", 10, between(
		bank("ordain", ourAccounts(served(3)), manyAccounts, inFlight),
		bank("etcd", openEtcd(3), manyAccounts, inFlight))},
	{"cross-shard", "transactions/s", 0.35, between(clusterMicro("ordain", 4, 1000, 1), clusterMicro("ordain-single-shard", 4, 1000, 0))},
	{"cross-shard-hot", "transactions/s", 0.7, between(clusterMicro("ordain", 4, 1, 1), clusterMicro("ordain-low-contention", 4, 1000, 1))},
	{"prefetch", "transactions/s", 2.5, between(coldMicro("ordain", ordain.Options{}), coldMicro("ordain-no-prefetch", ordain.Options{NoPrefetch: true}))},
	{"recovery", "transfers/s", 3, measureRecovery},
}

func inMegabytes(c contender, bytesPerOperation float64) contender {
	c.scale = bytesPerOperation / megabyte
	return c
}

// accountStore opens a store for count accounts.
type accountStore func(ctx context.Context, s *site, count, clients int) (workload.Accounts, error)

func bank(name string, store accountStore, accounts int, clients ...int) contender {
	return contender{name: name, clients: clients, open: func(ctx context.Context, s *site, clients int) (workload.Workload, error) {
		a, err := store(ctx, s, accounts, clients)
		return workload.NewBank(a, accounts, clients), err
	}}
}

func embeddedBanks(accounts, clients int) []contender {
	return []contender{
		bank("ordain", ourAccounts(embedded(ordain.Options{})), accounts, clients),
		bank("pebble", openPebbleAccounts, accounts, clients),
		bank("bbolt", openBolt, accounts, clients),
		bank("badger", openBadger, accounts, clients),
	}
}

// tableStore opens a store for YCSB. loaded runs once the records are in it.
type tableStore func(ctx context.Context, s *site, clients int) (t workload.Table, loaded func() error, err error)

func tables(mix string) []contender {
	return []contender{ycsb("ordain", ourTable, mix), ycsb("pebble", openPebbleTable, mix)}
}

func ycsb(name string, store tableStore, mix string) contender {
	return contender{name: name, clients: []int{ycsbClients}, open: func(ctx context.Context, s *site, clients int) (workload.Workload, error) {
		table, loaded, err := store(ctx, s, clients)
		y := workload.NewYCSB(table, workload.Mixes[mix], workload.Shape{Keys: ycsbKeys, ValueSize: valueSize}, clients)
		return warmedTable{y, loaded}, err
	}}
}

// warmedTable reads every record once after loading, to fill the cache.
type warmedTable struct {
	*workload.YCSB
	loaded func() error
}

func (w warmedTable) Setup(ctx context.Context) error {
	if err := w.YCSB.Setup(ctx); err != nil {
		return err
	}
	if err := w.loaded(); err != nil {
		return err
	}
	return w.Verify(ctx)
}
