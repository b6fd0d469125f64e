package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/access"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// tenants is a server with tokens for the tenants "a" and "ab", whose names
// could run into their keys, and for a reader of the first.
type tenants struct {
	*fixture
	file   string
	tokens map[string]string
}

func startTenants(t *testing.T, engine ordain.Options, o Options) *tenants {
	f := &tenants{file: filepath.Join(t.TempDir(), "tokens"), tokens: map[string]string{}}
	for name, holder := range map[string]access.Caller{
		"a":       {Role: access.Client, Tenant: "a"},
		"ab":      {Role: access.Client, Tenant: "ab"},
		"default": {Role: access.Client},
		"reader":  {Role: access.Reader, Tenant: "a"},
	} {
		f.tokens[name] = must(access.IssueToken(f.file, holder))
	}
	o.Tokens = must(LoadTokens(f.file, nil))
	f.fixture = startOn(t, engine, o)
	return f
}

func (f *tenants) as(name string) context.Context {
	return metadata.AppendToOutgoingContext(f.ctx, "authorization", "Bearer "+f.tokens[name])
}

func (f *fixture) run(ctx context.Context, script string) (string, error) {
	reply, err := f.Txn(ctx, &pb.TxnRequest{Transaction: &pb.Transaction{Script: script}})
	var reads string
	for _, read := range reply.GetResult().GetReads() {
		reads += fmt.Sprintf("%s=%s ", read.Key, read.Value)
	}
	return reads + string(reply.GetResult().GetOutput()), err
}

func (f *fixture) scanAll(ctx context.Context, m *pb.ScanRequest) (items []*pb.Item, err error) {
	for scan := must(f.Scan(ctx, m)); ; {
		batch, err := scan.Recv()
		if errors.Is(err, io.EOF) {
			return items, nil
		} else if err != nil {
			return items, err
		}
		items = append(items, batch.Items...)
	}
}

// listAll is a procedure that lists every key that it can, and writes if it has arguments.
var listAll = txn.Procedure{
	Name: "list", Version: 1,
	Keys: func(_ txn.Reader, args []byte) (txn.Keys, error) {
		return txn.Keys{Ranges: []txn.Range{{}}, Writes: strings.Fields(string(args))}, nil
	},
	Run: func(c txn.Call, args []byte) (out []byte, err error) {
		for key, value := range c.Scan(txn.Range{}) {
			out = fmt.Appendf(out, "%s=%s ", key, value)
		}
		if len(args) > 0 {
			c.Put(string(args), out)
		}
		return out, nil
	},
}

func TestNoRequestReachesAnotherTenant(t *testing.T) {
	f := startTenants(t, ordain.Options{VShards: 4, Procedures: []txn.Procedure{listAll}}, Options{})
	names := []string{"default", "a", "ab"}
	// The same keys, idempotency key and session must not meet.
	for _, name := range names {
		must(f.Put(f.as(name), &pb.PutRequest{Key: []byte("bk"), Value: []byte(name), Id: []byte("id")}))
		must(f.Txn(f.as(name), &pb.TxnRequest{Transaction: &pb.Transaction{
			Script: "put k " + name, Session: &pb.Session{Id: []byte("sixteen bytes..."), Sequence: 1}}}))
	}
	foreign := &pb.ReadOptions{At: must(f.Snapshot(f.as("ab"), &pb.SnapshotRequest{})).Timestamp}
	for _, name := range names {
		ctx, want := f.as(name), fmt.Sprintf("bk=%s k=%[1]s ", name)
		pipeline := must(f.Pipeline(ctx))
		must(0, pipeline.Send(&pb.PipelineRequest{Calls: []*pb.Call{{Transaction: &pb.Transaction{Script: "get k"}}}}))
		for way, got := range map[string]string{
			"scan":               listed(must(f.scanAll(ctx, &pb.ScanRequest{}))),
			"another's snapshot": listed(must(f.scanAll(ctx, &pb.ScanRequest{Options: foreign}))),
			"stale":              listed(must(f.scanAll(ctx, &pb.ScanRequest{Options: &pb.ReadOptions{Stale: true}}))),
			"interactive":        listed(must(f.interact(ctx).say(`begin {}`, `scan {}`)).Items),
			"range":              must(f.run(ctx, `scan ""`)),
			"dependent":          must(f.run(ctx, `get (concat(b, k)); get k`)),
			"procedure":          must(f.run(ctx, "call list 1")),
			"get and pipeline": fmt.Sprintf("bk=%s k=%s ", must(f.Get(ctx, &pb.GetRequest{Key: []byte("bk")})).Item.Value,
				must(pipeline.Recv()).Replies[0].Result.Reads[0].Value),
		} {
			if got != want {
				t.Errorf("%s, by %s: got %s", name, way, got)
			}
		}
		plan := must(f.Explain(ctx, &pb.ExplainRequest{Transaction: &pb.Transaction{Script: "del $k"}}))
		if len(plan.Writes) != 1 || string(plan.Writes[0]) != name {
			t.Errorf("%s is told %v", name, plan)
		}
		if report := must(f.Status(ctx, &pb.StatusRequest{})); !report.Serving || (len(report.Vshards) > 0) != (name == "default") {
			t.Errorf("%s is told %v", name, report)
		}
		// The next tenant must still find all of its own.
		must(f.run(ctx, `update "" set gone`))
		must(f.run(ctx, `clear ""`))
	}
}

// A service that is added later is covered without a change here.
func TestEveryMethodChecksItsCaller(t *testing.T) {
	f := startTenants(t, ordain.Options{}, Options{})
	refused := func(ctx context.Context, method string) {
		t.Helper()
		stream := must(f.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, method))
		_ = stream.SendMsg(&emptypb.Empty{}) // RecvMsg has the cause.
		_ = stream.CloseSend()
		wantReason(t, stream.RecvMsg(&emptypb.Empty{}), txn.ErrNotPermitted)
	}
	for service, info := range f.server.grpc.GetServiceInfo() {
		for _, m := range info.Methods {
			method := "/" + service + "/" + m.Name
			refused(f.ctx, method)
			refused(f.as("no such token"), method)
			if strings.HasPrefix(service, "ordain.") && service != pb.OrdainService_ServiceDesc.ServiceName {
				refused(f.as("a"), method)
				refused(f.as("default"), method)
			}
		}
	}
	_, err := start(t, Options{}).run(f.as("a"), "put k v")
	wantReason(t, err, txn.ErrNotPermitted)
}

func TestAReaderWritesNothing(t *testing.T) {
	f := startTenants(t, ordain.Options{VShards: 4, Procedures: []txn.Procedure{listAll}}, Options{})
	must(f.run(f.as("a"), "put k v"))
	ctx := f.as("reader")
	for _, script := range []string{"put k 1", "del k", "add a 1; add b 1; add c 1", "del $k", `clear ""`, `update "" set 1`,
		"if exists(k) then del k end", "call list 1 k"} {
		for _, mode := range []pb.CrossShard{pb.CrossShard_CROSS_SHARD_STRICT, pb.CrossShard_CROSS_SHARD_BEST_EFFORT_NON_ATOMIC} {
			_, err := f.Txn(ctx, &pb.TxnRequest{Transaction: &pb.Transaction{Script: script, CrossShardTxn: mode}})
			if stated := rpc.DecodeStatus(err); stated == nil || stated.Reason != txn.ErrNotPermitted &&
				(mode == pb.CrossShard_CROSS_SHARD_STRICT || stated.Reason != txn.ErrInvalidArgument) {
				t.Errorf("%s, %v: got %v", script, mode, err)
			}
		}
	}
	_, err := f.interact(ctx).say(`begin {}`, `delete: "k"`, `commit {}`)
	wantReason(t, err, txn.ErrNotPermitted)
	if got := must(f.run(ctx, "call list 1")); got != "k=v " {
		t.Errorf("the reader sees %s", got)
	}
}

func TestARevokedTokenLosesItsOpenStream(t *testing.T) {
	t.Parallel()
	f := startTenants(t, ordain.Options{}, Options{})
	pipeline := must(f.Pipeline(f.as("a")))
	answered := 0
	for ; ; answered++ {
		_ = pipeline.Send(&pb.PipelineRequest{Calls: []*pb.Call{{Transaction: &pb.Transaction{Script: "add n 1"}}}})
		if _, err := pipeline.Recv(); err != nil {
			wantReason(t, err, txn.ErrNotPermitted)
			break
		}
		if answered == 0 {
			must(0, os.WriteFile(f.file, nil, 0o600))
		}
		time.Sleep(20 * time.Millisecond)
	}
	if got := must(f.db.Get(ordain.WithTenant(f.ctx, "a"), "n")); string(got) != fmt.Sprint(answered) {
		t.Errorf("%d calls were answered, and %s applied", answered, got)
	}
}
