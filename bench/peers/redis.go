package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"

	"github.com/redis/rueidis"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

const redisTransfer = `
if tonumber(redis.call('GET', KEYS[1])) < tonumber(ARGV[1]) then return 0 end
redis.call('DECRBY', KEYS[1], ARGV[1])
redis.call('INCRBY', KEYS[2], ARGV[1])
return 1`

type redisAccounts struct {
	client rueidis.Client
	keys   []string
	// script is the hash by which the server knows redisTransfer.
	script string
}

func openRedis(ctx context.Context, s *site, count, _ int) (workload.Accounts, error) {
	binary, err := exec.LookPath("redis-server")
	if err != nil {
		return nil, missingError("redis-server is not on the PATH; on Debian, run 'apt-get install redis-server'")
	}
	addresses, err := child.FreeAddresses(1)
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(addresses[0])
	p, err := s.start(exec.Command(binary, "--bind", host, "--port", port, "--dir", s.dir, "--maxmemory", fmt.Sprint(memory),
		"--appendonly", "yes", "--appendfsync", "always", "--save", "", "--auto-aof-rewrite-percentage", "0"), os.Interrupt)
	if err != nil {
		return nil, err
	}
	r := &redisAccounts{keys: workload.AccountKeys("", count)}
	err = p.Await(ctx, func(context.Context) (err error) {
		// All callers' commands are pipelined on one connection, so that they
		// share the system calls and the syncs.
		r.client, err = rueidis.NewClient(rueidis.ClientOption{InitAddress: addresses, ForceSingleClient: true,
			DisableCache: true, AlwaysPipelining: true, PipelineMultiplex: -1})
		return err
	})
	if err != nil {
		return nil, err
	}
	s.onClose(func() error {
		r.client.Close()
		return nil
	})
	r.script, err = r.client.Do(ctx, r.client.B().ScriptLoad().Script(redisTransfer).Build()).ToString()
	return r, err
}

func (r *redisAccounts) Open(ctx context.Context, first, end int) error {
	set := r.client.B().Mset().KeyValue()
	for _, key := range r.keys[first:end] {
		set = set.KeyValue(key, strconv.Itoa(workload.OpeningBalance))
	}
	return r.client.Do(ctx, set.Build()).Error()
}

func (r *redisAccounts) Transfer(ctx context.Context, _, from, to int, amount int64) (bool, error) {
	call := r.client.B().Evalsha().Sha1(r.script).Numkeys(2).Key(r.keys[from], r.keys[to]).Arg(strconv.FormatInt(amount, 10))
	return r.client.Do(ctx, call.Build()).AsBool()
}

func (r *redisAccounts) Balances(ctx context.Context, visit func(int64)) error {
	for keys := range slices.Chunk(r.keys, 4096) {
		balances, err := r.client.Do(ctx, r.client.B().Mget().Key(keys...).Build()).AsIntSlice()
		if err != nil {
			return err
		}
		for _, balance := range balances {
			visit(balance)
		}
	}
	return nil
}
