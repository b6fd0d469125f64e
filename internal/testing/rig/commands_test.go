package rig_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

// command wants the program to end with that code, and to print that text.
func (f *fixture) command(code int, text string, args ...string) {
	f.t.Helper()
	f.commandOf(binary, code, text, args...)
}

func (f *fixture) commandOf(program string, code int, text string, args ...string) {
	f.t.Helper()
	cmd := exec.CommandContext(f.ctx, program, args...)
	if out, err := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != code || !strings.Contains(string(out), text) {
		f.t.Fatalf("%q: %v, want exit code %d and %q in\n%s", args, err, code, text, out)
	}
}

func TestAnInteractiveTransactionOutlastsItsNode(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(4))
	all := "--addr=" + strings.Join(f.Addresses(), ",")
	f.command(0, "", "txn", "put acct/1 20000; put acct/2 5; put acct/3 0; put owner acct/2", "--non-atomic", all)
	f.command(0, "", "cluster", "verify", all)
	tx, err := f.db.Begin(f.ctx, txn.TxOptions{})
	f.check(err)
	_, err = tx.Get("acct/3")
	f.check(err)
	f.check(tx.Add("acct/3", 1))

	f.check(f.Nodes[0].Kill())
	f.command(0, "acct/1\t20005\nacct/2\t10\n", "txn", "add $owner 5; update acct/ where value > 10000 set value + 5; scan acct/", all, "--timeout=1m")
	_, err = tx.Commit()
	f.check(err)
	for _, n := range f.Nodes[1:] {
		if item, err := f.dial(n).Read(f.ctx, "acct/2", txn.ReadOptions{At: tx.Timestamp()}); string(item.Value) != "5" {
			t.Errorf("the snapshot has %q on %s: %v", item.Value, n, err)
		}
	}
}

func TestTheDemoKeepsItsTotal(t *testing.T) {
	t.Parallel()
	(&fixture{t: t, ctx: t.Context()}).command(0, "none was lost or repeated", "demo")
}

func TestAClusterOverTLSKeepsRolesAndTenantsApart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := func(name string) string { return filepath.Join(dir, name+".pem") }
	f := &fixture{t: t, ctx: t.Context()}
	f.command(0, "client.pem", "certs", "--certs", dir, "--tenant", "acme")
	admin, err := client.LoadCredential(file("admin"))
	f.check(err)
	f = startWith(t, rig.Options{Nodes: 3, Flags: []string{"--credential", file("node")}, Client: client.Options{TLS: admin}}, vShards(4))
	f.put("a", "default")
	for _, n := range f.Nodes {
		f.command(0, "a\t1\nb\t2\nc\t3\n", "txn", `require $a != default; put a 1; put b 2; put c 3; scan ""`,
			"--addr", n.Address, "--credential", file("client"), "--timeout=1m")
		f.awaitValue(n, "a", "default")
	}
	f.command(2, "role admin", "cluster", "remove", f.Nodes[1].Address, "--addr", f.Nodes[0].Address, "--credential", file("client"))

	conn, err := grpc.NewClient(f.Nodes[0].Address, grpc.WithTransportCredentials(rpc.Credentials(admin)))
	f.check(err)
	defer conn.Close()
	frames, err := pb.NewPeerServiceClient(conn).Carry(f.ctx)
	f.check(err)
	_, err = frames.Recv()
	f.refused(err, txn.ErrNotPermitted, "role node")
}
