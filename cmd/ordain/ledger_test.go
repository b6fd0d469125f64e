package main

import (
	"context"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/testing/ledger"
	"github.com/ordaindb/ordain/internal/testing/relay"
	"github.com/ordaindb/ordain/txn"
)

// Each round kills the server twice. The transfers caught by the first kill are
// sent again to its successor; those caught by the second are given up.
func TestTheLedgerHoldsAcrossKills(t *testing.T) {
	rounds, least := 4, 3000
	if testing.Short() {
		rounds, least = 2, 500
	}
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	dir, r := t.TempDir(), relay.Start(t, "")
	var server *serverProcess
	start := func(round int) {
		// A small budget has kills land among flushes and checkpoints.
		server = startServer(t, dir, "--memory", "8MiB", "--io", []string{"auto", "sync"}[round%2])
		r.Redirect(server.addr)
	}
	kill := func() {
		r.Redirect("")
		if code, log := server.signal(syscall.SIGKILL); code != -1 || strings.Contains(log, "level=ERROR") {
			t.Fatalf("the server ended with code %d:\n%s", code, log)
		}
	}
	start(0)
	c := must(client.Dial([]string{r.Addr}, client.Options{}))
	defer c.Close()
	l := must(ledger.Open(ctx, c, seed))

	for round := range rounds {
		load, giveUp := context.WithCancel(ctx)
		l.Start(load, 64)
		for kills := 1; kills <= 2; kills++ {
			must(0, l.AwaitProgress(ctx, least))
			if kill(); kills == 2 {
				giveUp()
				l.Stop()
			}
			start(round + kills - 1)
		}
		giveUp()
		if err := l.Check(ctx); err != nil {
			t.Fatalf("round %d: %v", round, err)
		}
	}
	classes := l.Outcomes()
	t.Logf("transfers by exit code: %v; checkpoint %d", classes, must(c.Status(ctx)).VShards[0].Checkpoint)
	if classes[0] == 0 || classes[txn.Aborted] == 0 || classes[txn.Unknown] == 0 || classes[txn.Invalid]+classes[txn.Damaged] > 0 {
		t.Errorf("the run lacks a kind of outcome, or has one that it should not: %v", classes)
	}
}
