package rig_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"log"
	mrand "math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/internal/testing/ledger"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

// shortTests are those that -short runs. They wait out no timeout.
const shortTests = "LostReply|LostDisk"

var binary string

// TestMain builds the program, with the race detector if the tests have it.
func TestMain(m *testing.M) {
	flag.Parse()
	if run := flag.Lookup("test.run").Value; testing.Short() && run.String() == "" {
		if err := run.Set(shortTests); err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "ordain-rig-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "ordain")
	info, _ := debug.ReadBuildInfo()
	race := slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	if out, err := exec.Command("go", "build", fmt.Sprint("-race=", race), "-o", binary, "../../../cmd/ordain").CombinedOutput(); err != nil {
		log.Panicf("%v: %s", err, out)
	}
	m.Run()
}

// fixture is an initialised cluster and a client of it.
type fixture struct {
	*rig.Cluster
	t       *testing.T
	ctx     context.Context
	db      *client.Client
	options client.Options
}

func start(t *testing.T, nodes int, initOptions func(*rig.Cluster) client.InitOptions) *fixture {
	return startWith(t, rig.Options{Nodes: nodes}, initOptions)
}

func startWith(t *testing.T, o rig.Options, initOptions func(*rig.Cluster) client.InitOptions) *fixture {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	f := &fixture{t: t, ctx: ctx, options: o.Client}
	var err error
	// The small budget keeps the log short, so that it is soon truncated.
	o.Binary, o.Parent, o.Flags = cmp.Or(o.Binary, binary), t.TempDir(), append(o.Flags, "--memory", "64MiB")
	o.Env = []string{"GORACE=atexit_sleep_ms=0 halt_on_error=1"}
	f.Cluster, err = rig.Start(ctx, o)
	f.check(err)
	t.Cleanup(func() {
		for _, n := range f.Nodes {
			if log := n.Log(); t.Failed() {
				t.Logf("%s:\n%s", n, log[max(0, len(log)-4096):])
			}
		}
		f.check(f.Close())
	})
	f.db = f.dial(f.Nodes...)
	if !o.Alone {
		f.check(f.db.InitCluster(ctx, initOptions(f.Cluster)))
	}
	return f
}

func vShards(count int) func(*rig.Cluster) client.InitOptions {
	return func(*rig.Cluster) client.InitOptions { return client.InitOptions{VShards: count} }
}

func (f *fixture) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

// refused wants an error with that reason and text, from a client or from gRPC.
func (f *fixture) refused(err error, reason txn.Reason, text string) {
	f.t.Helper()
	if stated := rpc.DecodeStatus(err); stated != nil {
		err = stated
	}
	if !errors.Is(err, reason) || !strings.Contains(err.Error(), text) {
		f.t.Fatalf("got %v, want %s with %q", err, reason, text)
	}
}

func (f *fixture) await(condition func() error) {
	f.t.Helper()
	f.check(rig.Await(f.ctx, condition))
}

func (f *fixture) within(d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(f.ctx, d)
	f.t.Cleanup(cancel)
	return ctx
}

func (f *fixture) dial(nodes ...*rig.Node) *client.Client {
	var addresses []string
	for _, n := range nodes {
		addresses = append(addresses, n.Address)
	}
	c, err := client.Dial(addresses, f.options)
	f.check(err)
	f.t.Cleanup(func() { c.Close() })
	return c
}

func (f *fixture) settle(nodes ...*rig.Node) *status.Cluster {
	f.t.Helper()
	view, err := f.Settle(f.ctx, nodes...)
	f.check(err)
	return view
}

func (f *fixture) leader(group string) *rig.Node {
	f.t.Helper()
	return f.Leader(f.settle(), group)
}

func (f *fixture) restart(n *rig.Node) {
	f.t.Helper()
	f.check(n.Kill())
	f.check(n.Start(f.ctx))
}

func (f *fixture) put(key, value string) {
	f.t.Helper()
	f.check(f.db.Put(f.ctx, key, []byte(value)))
}

// readAt reads from one node. A missing key is "missing".
func (f *fixture) readAt(ctx context.Context, n *rig.Node, key string, stale bool) (string, error) {
	reply, err := n.Service.Get(ctx, &pb.GetRequest{Key: []byte(key), Options: &pb.ReadOptions{Stale: stale}})
	if stated := rpc.DecodeStatus(err); stated != nil && stated.Reason == txn.ErrNotFound {
		return "missing", nil
	}
	return string(reply.GetItem().GetValue()), err
}

// awaitValue waits until the node's own replica has the value.
func (f *fixture) awaitValue(n *rig.Node, key, want string) {
	f.t.Helper()
	f.await(func() error {
		got, err := f.readAt(f.ctx, n, key, true)
		if err == nil && got != want {
			err = fmt.Errorf("%s has %s = %.40q, want %.40q", n, key, got, want)
		}
		return err
	})
}

// verify waits until all replicas can be reached, and wants them to agree.
func (f *fixture) verify() {
	f.t.Helper()
	var err error
	f.await(func() error {
		if _, err = f.db.Verify(f.ctx); errors.Is(err, txn.ErrUnavailable) {
			return err
		}
		return nil
	})
	f.check(err)
}

// underLoad runs faults among transfers, and then checks the ledger. progress
// waits until some more have been acknowledged. As the client retries, none may
// fail but by its own logic.
func (f *fixture) underLoad(faults func(progress func())) {
	f.t.Helper()
	seed := mrand.Uint64()
	f.t.Logf("seed %d", seed)
	l, err := ledger.Open(f.ctx, f.db, seed)
	f.check(err)
	load, giveUp := context.WithCancel(f.ctx)
	defer l.Stop()
	defer giveUp()
	l.Start(load, 8)
	progress := func() {
		f.t.Helper()
		f.check(l.AwaitProgress(f.ctx, 30))
	}
	progress()
	faults(progress)
	progress()
	l.Stop()
	f.check(l.Check(f.ctx))
	if outcomes := l.Outcomes(); outcomes[txn.Invalid]+outcomes[txn.NotApplied]+outcomes[txn.Unknown]+outcomes[txn.Damaged] > 0 {
		f.t.Errorf("transfers by exit code: %v", outcomes)
	}
	f.verify()
}

// keyOn returns a key of one vShard among count.
func keyOn(vShard, count int) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint("key/", i); int(routing.Even(count).OwnerOf([]byte(key))) == vShard {
			return key
		}
	}
}

// noise is a value that does not compress.
func noise(size int) []byte {
	value := make([]byte, size)
	rand.Read(value)
	return value
}
