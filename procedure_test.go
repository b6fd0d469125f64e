package ordain_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/txn"
)

// trick writes a, and then does what its argument says.
var trick = txn.Procedure{Name: "trick", Version: 2,
	Keys: func(txn.Reader, []byte) (txn.Keys, error) {
		return txn.Keys{Writes: []string{"a"}, Reads: []string{"b"}, Ranges: []txn.Range{{Prefix: "c"}}}, nil
	},
	Run: func(c txn.Call, args []byte) (output []byte, err error) {
		switch c.Put("a", fmt.Append(nil, c.Now(), c.Rand().Int())); string(args) {
		case "error":
			return nil, errors.New("out of stock")
		case "panic":
			panic("broken")
		case "read":
			c.Get("z")
		case "write":
			c.Delete("b")
		case "scan":
			for range c.Scan(txn.Range{}) {
				break
			}
		case "recover":
			defer func() { _ = recover() }()
			c.Get("z")
		}
		for key, value := range c.Scan(txn.Range{Prefix: "c"}) {
			output = fmt.Append(output, key, string(value))
		}
		return output, nil
	}}

// follow returns the value at the key that its argument's value names, and
// deletes it if that key starts with "once".
var follow = txn.Procedure{Name: "follow",
	Keys: func(r txn.Reader, args []byte) (txn.Keys, error) {
		target, found := r.Get(string(args))
		switch {
		case !found:
			return txn.Keys{}, errors.New("no such pointer")
		case strings.HasPrefix(string(target), "once"):
			return txn.Keys{Writes: []string{string(target)}}, nil
		}
		return txn.Keys{Reads: []string{string(target)}}, nil
	},
	Run: func(c txn.Call, args []byte) ([]byte, error) {
		target, _ := c.Get(string(args))
		value, _ := c.Get(string(target))
		if strings.HasPrefix(string(target), "once") {
			c.Delete(string(target))
		}
		return value, nil
	}}

func call(p txn.Procedure, args string) *txn.Txn {
	return txn.New().Call(p.Name, p.Version, []byte(args))
}

func TestAProcedureAbortsAlone(t *testing.T) {
	onBoth(t, ordain.Options{Procedures: []txn.Procedure{trick}}, func(f fixture) {
		f.load("b=2 c1=x c2=y")
		f.check(strings.Contains(f.refuses(call(trick, "error"), txn.ErrProcedureFailed).Message, "out of stock"), "the cause is lost")
		f.refuses(call(trick, "panic"), txn.ErrProcedureFailed)
		for _, args := range []string{"read", "write", "scan", "recover"} {
			f.refuses(call(trick, args), txn.ErrUndeclaredKey)
		}
		f.refuses(txn.New().Call(trick.Name, 1, nil), txn.ErrUnknownProcedure)
		f.holds("b=2 c1=x c2=y")
		f.check(string(f.exec(call(trick, "")).Output) == "c1xc2y", "the output is wrong")
	})
}

func TestReconnaissanceFindsTheKeys(t *testing.T) {
	onBoth(t, ordain.Options{Procedures: []txn.Procedure{follow}}, func(f fixture) {
		f.load("a=b b=kept c=once once=gone")
		f.refuses(call(follow, "nothing"), txn.ErrProcedureFailed)

		reader := fixture{T: f.T, db: f.db, ctx: caller.With(f.ctx, caller.Caller{ReadOnly: true})}
		f.check(string(reader.exec(call(follow, "a")).Output) == "kept", "the output is wrong")
		reader.refuses(call(follow, "c"), txn.ErrNotPermitted)
		reader.refuses(txn.New().DeleteRange(txn.Range{}), txn.ErrNotPermitted)

		for range 2 {
			f.check(string(f.exec(call(follow, "c").WithID("take")).Output) == "gone", "the output is wrong")
		}
		f.holds("a=b b=kept c=once")
	})
}

func TestRecoveryRunsAProcedureAgainToTheSameResult(t *testing.T) {
	live, crashed, o := t.TempDir(), t.TempDir(), ordain.Options{Procedures: []txn.Procedure{trick}}
	f := openIn(t, live, o)
	f.exec(call(trick, ""))
	want, err := f.db.Get(f.ctx, "a")
	f.must(errors.Join(err, copyIdle(crashed, live)))

	_, err = ordain.Open(crashed, ordain.Options{})
	f.check(strings.Contains(f.fails(err, txn.ErrUnknownProcedure).Message, `"trick"`), "%v should name it", err)
	openIn(t, crashed, o).holds("a=" + string(want))
}

func TestAProcedureIsNotNeededAfterACloseOrACheckpoint(t *testing.T) {
	for _, vShards := range []int{1, 5} {
		live, crashed := t.TempDir(), t.TempDir()
		f := openIn(t, live, ordain.Options{VShards: vShards, Procedures: []txn.Procedure{trick}})
		f.exec(call(trick, ""))
		want, err := f.db.Get(f.ctx, "a")
		f.must(err)
		f.holds("a=" + string(want))
		f.must(f.db.Checkpoint(f.ctx))
		f.must(copyIdle(crashed, live))
		openIn(t, crashed, ordain.Options{}).holds("a=" + string(want))

		f.exec(txn.New().Put("c1", txn.String("x")))
		f.exec(call(trick, ""))
		f.must(f.db.Close())
		f.fails(f.db.Checkpoint(f.ctx), txn.ErrClosed)
		reopened := openIn(t, live, ordain.Options{})
		reopened.exec(txn.New().Delete("a").Delete("b"))
		reopened.holds("c1=x")
	}
}

// copyIdle copies an open directory, in which spare segments may be renamed meanwhile.
func copyIdle(to, from string) (err error) {
	for range 10 {
		if err = errors.Join(os.RemoveAll(to), os.CopyFS(to, os.DirFS(from))); err == nil {
			break
		}
	}
	return err
}

func TestPanicOfAProcedureShowsItsStackToAnEmbedder(t *testing.T) {
	early := txn.Procedure{Name: "early", Run: trick.Run, Keys: func(txn.Reader, []byte) (txn.Keys, error) { panic("broken") }}
	onBoth(t, ordain.Options{Procedures: []txn.Procedure{trick, early}}, func(f fixture) {
		for _, p := range []txn.Procedure{trick, early} {
			local := f.refuses(call(p, "panic"), txn.ErrProcedureFailed)
			f.check(strings.Contains(local.Message, "panic: broken") && strings.Contains(local.Message, "procedure_test.go"), "it says %q", local.Message)
			_, err := f.db.Exec(caller.With(f.ctx, caller.Caller{Remote: true}), call(p, "panic"))
			remote := f.fails(err, txn.ErrProcedureFailed)
			f.check(!strings.Contains(remote.Message, "broken"), "a remote caller is told %q", remote.Message)
		}
	})
}

func TestCloseReturnsBesideAProcedureThatDoesNot(t *testing.T) {
	t.Parallel()
	entered, release := make(chan struct{}), make(chan struct{})
	hang := txn.Procedure{Name: "hang", Keys: trick.Keys, Run: func(txn.Call, []byte) ([]byte, error) {
		close(entered)
		<-release
		return nil, nil
	}}
	registry := prometheus.NewPedanticRegistry()
	db, err := ordain.Open(t.TempDir(), ordain.Options{Memory: 16 << 20, Procedures: []txn.Procedure{hang}, Metrics: registry})
	f := fixture{T: t, db: db, ctx: t.Context()}
	f.must(err)
	db.Submit(f.ctx, call(hang, ""), func(txn.Result, error) {})
	<-entered
	for f.gather(registry)["ordain_problem"] == 0 {
		time.Sleep(10 * time.Millisecond)
	}
	failure := f.fails(db.Close(), txn.ErrUnavailable)
	f.check(strings.Contains(failure.Message, `"hang"`), "Close says %q", failure.Message)

	// The close goes on once the call has ended.
	close(release)
	for len(f.gather(registry)) > 0 {
		time.Sleep(10 * time.Millisecond)
	}
}
