package ordain_test

import (
	"context"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/txn"
)

func TestCloseReleasesAllAndLaterCallsFail(t *testing.T) {
	descriptors := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		if err != nil {
			t.Fatal(err)
		}
		return len(entries)
	}
	dir := t.TempDir()
	// The Go runtime opens a few of its own when files are first used.
	f := openIn(t, dir, ordain.Options{VShards: 2})
	_, err := ordain.Open(dir, ordain.Options{})
	f.fails(err, txn.ErrDirectoryInUse)
	f.must(f.db.Close())
	before := descriptors()
	f = openIn(t, dir, ordain.Options{})
	f.load("a=1 b=2")
	f.must(f.db.Close())
	f.check(descriptors() == before, "%d descriptors are open, and %d were", descriptors(), before)

	f.refuses(txn.New().Get("a"), txn.ErrClosed)
	f.db.Submit(f.ctx, txn.New().Get("a"), func(_ txn.Result, err error) { f.fails(err, txn.ErrClosed) })
	_, err = f.db.Get(f.ctx, "a")
	f.fails(err, txn.ErrClosed)
	for _, err = range f.db.Scan(f.ctx, txn.Range{}) {
		f.fails(err, txn.ErrClosed)
	}
	f.fails(f.db.View(f.ctx, nil), txn.ErrClosed)
	_, err = f.db.Status(f.ctx)
	f.fails(err, txn.ErrClosed)
	_, err = f.db.Backup(f.ctx, io.Discard)
	f.fails(err, txn.ErrClosed)
}

func TestTheEngineLinksNoFrontEnd(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if deps := string(out); err != nil || !strings.Contains(deps, "etcd.io/raft") || strings.Contains(deps, "google.golang.org/grpc") || strings.Contains(deps, "cobra") {
		t.Fatalf("%v\n%s", err, out)
	}
}

func TestTenantsShareNoKey(t *testing.T) {
	onBoth(t, ordain.Options{}, func(f fixture) {
		as := func(tenant string) fixture { return fixture{T: f.T, db: f.db, ctx: ordain.WithTenant(f.ctx, tenant)} }
		names := []string{"", "a", "ab", "b", "\xff", strings.Repeat("\xff", 254)}
		for _, name := range names {
			as(name).holds("")
			as(name).load("bc=" + name + " c=1")
		}
		as("a").exec(txn.New().DeleteRange(txn.Range{}).WithID("all"))
		as("b").exec(txn.New().UpdateWhere(txn.Range{}, txn.CurrentKey().Eq(txn.String("c")), txn.Int(1)))
		for _, name := range names {
			if name != "a" {
				as(name).holds("bc=" + name + " c=1")
			}
		}
		_, err := f.db.Get(as("a").ctx, "bc")
		f.fails(err, txn.ErrNotFound)
		as(strings.Repeat("x", 255)).refuses(txn.New().Get("a"), txn.ErrInvalidArgument)
	})
}

func TestAFullInboxRefusesAndSparesOtherTenants(t *testing.T) {
	gate, registry := make(chan struct{}), prometheus.NewPedanticRegistry()
	stall := txn.Procedure{Name: "stall",
		Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{}, nil },
		Run:  func(txn.Call, []byte) ([]byte, error) { <-gate; return nil, nil }}
	f := open(t, ordain.Options{Procedures: []txn.Procedure{stall}, Metrics: registry})
	var admitted sync.WaitGroup
	// flood submits until it is refused, which is the only way to end at once.
	flood := func(tenant string, most int) (refusal error) {
		ctx := caller.With(context.Background(), caller.Caller{Tenant: tenant, Remote: true})
		outcomes := make(chan error, most)
		for range most {
			admitted.Add(1)
			f.db.Submit(ctx, call(stall, strings.Repeat("x", 100<<10)), func(_ txn.Result, err error) {
				outcomes <- err
				admitted.Done()
			})
			if len(outcomes) > 0 {
				return <-outcomes
			}
		}
		return nil
	}
	sole, full := flood("noisy", 100), flood("quiet", 1)
	several := flood("noisy", 1)
	close(gate)
	admitted.Wait()
	f.fails(sole, txn.ErrOverloaded)
	f.fails(full, txn.ErrOverloaded)
	f.fails(several, txn.ErrTenantQuotaExceeded)

	gate = make(chan struct{})
	several, quiet := flood("noisy", 100), flood("quiet", 3)
	close(gate)
	admitted.Wait()
	f.fails(several, txn.ErrTenantQuotaExceeded)
	f.must(quiet)
	got := f.gather(registry)
	f.check(got["ordain_admissions_total inbox_full"] == 2 && got["ordain_admissions_total tenant_quota"] == 2 && got["ordain_inbox_bytes"] == 0, "got %v", got)
}

// gather returns each metric's value or count, summed by its name and its first label.
func (f fixture) gather(registry *prometheus.Registry) map[string]float64 {
	families, err := registry.Gather()
	f.must(err)
	got := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			value := m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
			if got[family.GetName()] += value; len(m.GetLabel()) > 0 {
				got[family.GetName()+" "+m.GetLabel()[0].GetValue()] += value
			}
		}
	}
	return got
}

func TestMetricsCountWhatHappensAndAreAllDocumented(t *testing.T) {
	registry := prometheus.NewPedanticRegistry()
	f := open(t, ordain.Options{VShards: 5, Metrics: registry})
	f.load("a=b b=2")
	f.exec(txn.New().At(txn.Value("a")).Add(txn.Int(1)))
	f.refuses(txn.New().Get(strings.Repeat("k", txn.MaxKeySize+1)), txn.ErrKeyTooLarge)
	got := f.gather(registry)
	for name, want := range map[string]float64{"admissions_total admitted": 2, "admissions_total too_large": 1, "serving": 1,
		"epoch_size_transactions sequencer": 2, "raft_leader": 6, "dependent_circuit_state": 0} {
		value, found := got["ordain_"+name]
		f.check(found && value == want, "%s is %v, want %v", name, value, want)
	}
	f.check(got["ordain_lock_wait_seconds"] > 0 && got["ordain_wal_batches_total"] > 0, "got %v", got)
	manual, err := os.ReadFile("docs/metrics.md")
	f.must(err)
	for name := range got {
		name, _, _ = strings.Cut(strings.TrimPrefix(name, "ordain_"), " ")
		f.check(strings.Contains(string(manual), "`"+name+"`"), "docs/metrics.md lacks %s", name)
	}

	_, err = ordain.Open(t.TempDir(), ordain.Options{Memory: 8 << 20, Metrics: registry})
	f.fails(err, txn.ErrInvalidArgument)
	f.must(f.db.Close())
	f.check(len(f.gather(registry)) == 0, "metrics outlive Close")
}
