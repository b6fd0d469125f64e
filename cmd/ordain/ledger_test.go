package main

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/relay"
	"github.com/ordaindb/ordain/txn"
)

const (
	ledgerAccounts = 20
	openingBalance = 100
)

func accountKey(i int) string { return fmt.Sprint("account/", i) }

// transfer also adds 1 to its receipt, which so counts its effects.
type transfer struct {
	receipt, from, to string
	amount            int64
	// class is that of its error, or 0 if it was acknowledged.
	class txn.Class
}

func (x transfer) txn() *txn.Txn {
	return txn.New().Add(x.from, txn.Int(-x.amount)).Add(x.receipt, txn.Int(1)).Add(x.to, txn.Int(x.amount)).
		Require(txn.Value(x.from).Ge(txn.Int(0)))
}

// checkLedger returns an error unless the stored numbers are exactly what the
// acknowledged transfers leave, with some of those of unknown outcome.
func checkLedger(transfers []transfer, stored map[string]int64) error {
	want := map[string]int64{}
	for i := range ledgerAccounts {
		want[accountKey(i)] = openingBalance
	}
	for _, x := range transfers {
		if x.class == 0 || x.class == txn.Unknown && stored[x.receipt] != 0 {
			want[x.receipt] = 1
			want[x.from] -= x.amount
			want[x.to] += x.amount
		}
		if stored[x.receipt] != want[x.receipt] {
			return fmt.Errorf("%+v took effect %d times", x, stored[x.receipt])
		}
	}
	for key, n := range want {
		if stored[key] != n || n < 0 {
			return fmt.Errorf("%s is %d, and the transfers leave %d", key, stored[key], n)
		}
	}
	if len(stored) != len(want) {
		return fmt.Errorf("there are %d keys, and the transfers leave %d", len(stored), len(want))
	}
	return nil
}

func TestTheLedgerCheckCatchesEachViolation(t *testing.T) {
	a, b := accountKey(0), accountKey(1)
	transfers := []transfer{{"acknowledged", a, b, 1, 0}, {"refused", a, b, 2, txn.NotApplied}, {"unknown", a, b, 4, txn.Unknown}}
	right := map[string]int64{"acknowledged": 1}
	for i := range ledgerAccounts {
		right[accountKey(i)] = openingBalance
	}
	right[a], right[b] = 99, 101
	for name, c := range map[string]struct {
		changes map[string]int64
		holds   bool
	}{
		"unknown absent":     {nil, true},
		"unknown whole":      {map[string]int64{"unknown": 1, a: 95, b: 105}, true},
		"unknown in part":    {map[string]int64{"unknown": 1, a: 95}, false},
		"unknown unrecorded": {map[string]int64{a: 95, b: 105}, false},
		"unknown twice":      {map[string]int64{"unknown": 2, a: 91, b: 109}, false},
		"lost":               {map[string]int64{"acknowledged": 0, a: 100, b: 100}, false},
		"repeated":           {map[string]int64{"acknowledged": 2, a: 98, b: 102}, false},
		"refused yet there":  {map[string]int64{"refused": 1, a: 97, b: 103}, false},
		"from nowhere":       {map[string]int64{"stranger": 1}, false},
	} {
		stored := maps.Clone(right)
		maps.Copy(stored, c.changes)
		if err := checkLedger(transfers, stored); (err == nil) != c.holds {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// ledger drives transfers and remembers how each ended.
type ledger struct {
	client  *client.Client
	tellers sync.WaitGroup

	mu        sync.Mutex
	random    *rand.Rand
	begun     int
	transfers []transfer
}

func (l *ledger) startLoad(ctx context.Context) {
	for range 64 {
		l.tellers.Go(func() {
			for ctx.Err() == nil {
				l.mu.Lock()
				l.begun++
				x := transfer{
					receipt: fmt.Sprint("receipt/", l.begun), amount: 1 + l.random.Int64N(60),
					from: accountKey(l.random.IntN(ledgerAccounts)), to: accountKey(l.random.IntN(ledgerAccounts)),
				}
				l.mu.Unlock()
				_, err := l.client.Exec(ctx, x.txn())
				x.class = txn.ClassOf(err)
				l.mu.Lock()
				l.transfers = append(l.transfers, x)
				l.mu.Unlock()
			}
		})
	}
}

// awaitProgress waits until a random number of further transfers have ended.
func (l *ledger) awaitProgress(ctx context.Context, t *testing.T, least int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for goal := len(l.transfers) + least + l.random.IntN(least); len(l.transfers) < goal; l.mu.Lock() {
		l.mu.Unlock()
		if time.Sleep(time.Millisecond); ctx.Err() != nil {
			l.mu.Lock()
			t.Fatal("the transfers stalled")
		}
	}
}

func (l *ledger) stored(ctx context.Context) map[string]int64 {
	stored := map[string]int64{}
	for item, err := range l.client.Scan(ctx, txn.Range{}) {
		stored[item.Key] = must(strconv.ParseInt(string(must(item, err).Value), 10, 64))
	}
	return stored
}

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
	l := &ledger{client: must(client.Dial([]string{r.Addr}, client.Options{})), random: rand.New(rand.NewPCG(seed, 0))}
	defer l.client.Close()
	for i := range ledgerAccounts {
		must(l.client.Exec(ctx, txn.New().Put(accountKey(i), txn.Int(openingBalance))))
	}

	for round := range rounds {
		load, giveUp := context.WithCancel(ctx)
		l.startLoad(load)
		for kills := 1; kills <= 2; kills++ {
			l.awaitProgress(ctx, t, least)
			if kill(); kills == 2 {
				giveUp()
				l.tellers.Wait()
			}
			start(round + kills - 1)
		}
		giveUp()
		if err := checkLedger(l.transfers, l.stored(ctx)); err != nil {
			t.Fatalf("round %d: %v", round, err)
		}
	}
	classes := map[txn.Class]int{}
	for _, x := range l.transfers {
		classes[x.class]++
	}
	t.Logf("transfers by exit code: %v; checkpoint %d", classes, must(l.client.Status(ctx)).VShards[0].Checkpoint)
	if classes[0] == 0 || classes[txn.Aborted] == 0 || classes[txn.Unknown] == 0 || classes[txn.Invalid]+classes[txn.Damaged] > 0 {
		t.Errorf("the run lacks a kind of outcome, or has one that it should not: %v", classes)
	}
}
