package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

// etcdAccounts talks to the leader, which spares each write a hop.
type etcdAccounts struct {
	client *etcd.Client
	keys   []string
}

func openEtcd(nodes int) accountStore {
	return func(ctx context.Context, s *site, count, _ int) (workload.Accounts, error) {
		endpoints, err := startEtcd(ctx, s, nodes)
		if err != nil {
			return nil, err
		}
		client, err := etcd.New(etcd.Config{Endpoints: endpoints, Logger: zap.NewNop()})
		if err != nil {
			return nil, err
		}
		s.onClose(client.Close)
		err = s.servers[0].Await(ctx, func(ctx context.Context) error {
			for _, endpoint := range endpoints {
				if status, err := client.Status(ctx, endpoint); err == nil && status.Leader == status.Header.MemberId {
					client.SetEndpoints(endpoint)
					return nil
				}
			}
			return errors.New("there is no leader")
		})
		return &etcdAccounts{client, workload.AccountKeys("", count)}, err
	}
}

// startEtcd returns the addresses for clients.
func startEtcd(ctx context.Context, s *site, nodes int) ([]string, error) {
	binary, err := s.tool(ctx, "go.etcd.io/etcd/server/v3")
	if err != nil {
		return nil, missingError("it is built from its Go module, which 'go mod download' fetches: " + err.Error())
	}
	addresses, err := child.FreeAddresses(2 * nodes)
	if err != nil {
		return nil, err
	}
	endpoints, peers, members := addresses[:nodes], addresses[nodes:], make([]string, nodes)
	for i, peer := range peers {
		members[i] = fmt.Sprintf("node%d=http://%s", i, peer)
	}
	for i, member := range members {
		name, peer, _ := strings.Cut(member, "=")
		cmd := exec.Command(binary, "--name", name, "--data-dir", s.path(name), "--initial-cluster", strings.Join(members, ","),
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer,
			"--listen-client-urls", "http://"+endpoints[i], "--advertise-client-urls", "http://"+endpoints[i],
			"--max-txn-ops", "8192", "--log-level", "error")
		// Its memory goes to collecting garbage less often.
		cmd.Env = []string{"GOGC=400", fmt.Sprint("GOMEMLIMIT=", memory)}
		// A leader would spend seconds on handing over to peers that are gone.
		if _, err := s.start(cmd, os.Kill); err != nil {
			return nil, err
		}
	}
	for i, p := range s.servers {
		if err := p.AwaitListening(ctx, endpoints[i]); err != nil {
			return nil, err
		}
	}
	return endpoints, nil
}

func (e *etcdAccounts) Open(ctx context.Context, first, end int) error {
	var puts []etcd.Op
	for _, key := range e.keys[first:end] {
		puts = append(puts, etcd.OpPut(key, string(encodeBalance(workload.OpeningBalance))))
	}
	_, err := e.client.Txn(ctx).Then(puts...).Commit()
	return err
}

// Transfer takes two requests, the fewest that etcd allows. The read needs no
// quorum, since the write checks it. A write that conflicts returns the values
// for the next attempt.
func (e *etcdAccounts) Transfer(ctx context.Context, _, from, to int, amount int64) (bool, error) {
	reads := []etcd.Op{etcd.OpGet(e.keys[from], etcd.WithSerializable()), etcd.OpGet(e.keys[to], etcd.WithSerializable())}
	reply, err := e.client.Txn(ctx).Then(reads...).Commit()
	for err == nil {
		var found []*mvccpb.KeyValue
		for _, response := range reply.Responses {
			found = append(found, response.GetResponseRange().Kvs...)
		}
		if len(found) != len(reads) {
			return false, workload.Wrong("account %d or %d is missing", from, to)
		}
		has, gets := decodeBalance(found[0].Value), decodeBalance(found[1].Value)
		if has < amount {
			return false, nil
		}
		reply, err = e.client.Txn(ctx).
			If(etcd.Compare(etcd.ModRevision(e.keys[from]), "=", found[0].ModRevision), etcd.Compare(etcd.ModRevision(e.keys[to]), "=", found[1].ModRevision)).
			Then(etcd.OpPut(e.keys[from], string(encodeBalance(has-amount))), etcd.OpPut(e.keys[to], string(encodeBalance(gets+amount)))).
			Else(reads...).Commit()
		if err == nil && reply.Succeeded {
			return true, nil
		}
	}
	return false, err
}

func (e *etcdAccounts) Balances(ctx context.Context, visit func(int64)) error {
	reply, err := e.client.Get(ctx, "", etcd.WithPrefix())
	if err != nil {
		return err
	}
	for _, account := range reply.Kvs {
		visit(decodeBalance(account.Value))
	}
	return nil
}
