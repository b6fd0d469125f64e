package client_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"sync"
	"testing"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/internal/frontend/script"
	"github.com/ordaindb/ordain/txn"
)

var take = txn.Procedure{
	Name: "take", Version: 1,
	Keys: func(_ txn.Reader, key []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{string(key)}}, nil },
	Run: func(c txn.Call, key []byte) ([]byte, error) {
		value, found := c.Get(string(key))
		if !found {
			return nil, errors.New("nothing to take")
		}
		c.Delete(string(key))
		return value, nil
	},
}

// onBothSharded is onBoth with several vShards, a procedure and a default mode.
func onBothSharded(t *testing.T, mode txn.CrossShard, test func(t *testing.T, ctx context.Context, db database)) {
	open := func(t *testing.T, mode txn.CrossShard) *ordain.DB {
		db := must(ordain.Open(t.TempDir(), ordain.Options{VShards: 4, Procedures: []txn.Procedure{take}, CrossShard: mode}))
		t.Cleanup(func() { db.Close() })
		return db
	}
	t.Run("embedded", func(t *testing.T) { test(t, patient(t), open(t, mode)) })
	t.Run("client", func(t *testing.T) {
		c := must(client.Dial([]string{startServer(t, open(t, 0))}, client.Options{CrossShard: mode}))
		defer c.Close()
		test(t, patient(t), c)
	})
}

func parse(text string) *txn.Txn { return must(script.Parse(text)) }

func TestEveryDeclaredForm(t *testing.T) {
	onBothSharded(t, 0, func(t *testing.T, ctx context.Context, db database) {
		for _, step := range [][2]string{
			{"put p/a 1; put p/b 20; put owner p/a; append s x; append s y; max p/a 3; min p/b 30; get s; scan p/", "s=xy/0 p/a=3/1 p/b=20/1 "},
			{"if $p/a > 5 then get p/a else get p/b end", "p/b=20/0 "},
			{"add $owner 5; update p/ where value > 10 set value + 1; scan p/ reverse", "p/b=21/1 p/a=8/1 "},
			{"noqueue; call take 1 s", "xy"},
			{"clear p/ limit 1; scan p/; get s", "p/b=21/1 s=/0 "},
		} {
			result, got := must(db.Exec(ctx, parse(step[0]))), ""
			for _, read := range result.Reads {
				got += fmt.Sprintf("%s=%s/%d ", read.Key, read.Value, read.Scan)
			}
			if got += string(result.Output); got != step[1] {
				t.Errorf("%s: got %s", step[0], got)
			}
		}
		wantValue(t, db, "v", must(db.Exec(ctx, parse("put v version()"))).Version())
		for text, want := range map[string]error{"call take 1 s": txn.ErrProcedureFailed, "call take 2 s": txn.ErrUnknownProcedure} {
			_, err := db.Exec(ctx, parse(text))
			wantError(t, err, want)
		}
		plan := must(db.Explain(ctx, parse("del $owner; clear q")))
		if !plan.Predicted || plan.Class == "" || !reflect.DeepEqual(plan.Writes, []string{"p/a"}) || !reflect.DeepEqual(plan.WriteRanges, []txn.Range{{From: "q", To: "r"}}) {
			t.Errorf("got %+v", plan)
		}
	})
}

func TestUpdatesLoseNothingAndSnapshotsResume(t *testing.T) {
	onBothSharded(t, 0, func(t *testing.T, ctx context.Context, db database) {
		wantError(t, db.Put(ctx, "n", []byte("0")), nil)
		first := must(db.Timestamp(ctx))
		var writers sync.WaitGroup
		for i := range 8 {
			writers.Go(func() {
				must(0, db.Update(ctx, func(tx *txn.Tx) error {
					n := must(strconv.Atoi(string(must(tx.Get("n")))))
					return errors.Join(tx.Put("n", fmt.Append(nil, n+1)), tx.Add(fmt.Sprint("by/", i), 1))
				}))
			})
		}
		writers.Wait()
		wantError(t, db.View(ctx, func(tx *txn.Tx) error {
			then := must(db.Begin(ctx, txn.TxOptions{ReadOnly: true, At: first}))
			if got := fmt.Sprintf("%s %s", must(then.Get("n")), must(tx.Get("n"))); got != "0 8" {
				t.Errorf("then and now are %s", got)
			}
			return tx.Delete("n")
		}), txn.ErrNotPermitted)
	})
}

func TestTheModeOfACallOutranksTheDefault(t *testing.T) {
	onBothSharded(t, txn.BestEffortNonAtomic, func(t *testing.T, ctx context.Context, db database) {
		const load = "add {a} 1; add {b} 1; add {c} 1; add {d} 1; add {e} 1; add {f} 1"
		parts := must(db.Exec(ctx, parse(load))).Parts
		_, err := db.Exec(ctx, parse(load+"; require exists({a}x)").WithCrossShard(txn.Strict))
		wantError(t, err, txn.ErrRequireFailed)
		_, err = db.Exec(ctx, parse(load+"; require exists({a}x)"))
		wantError(t, err, txn.ErrPartlyApplied)
		failure, _ := errors.AsType[*txn.Error](err)
		if len(parts) < 2 || len(failure.Parts) != len(parts) {
			t.Fatalf("got %+v, then %+v", parts, failure.Parts)
		}
		committed := map[int]bool{}
		for _, part := range failure.Parts {
			committed[part.VShard] = part.Err == nil
		}
		for _, tag := range "abcdef" {
			key, want := fmt.Sprintf("{%c}", tag), "1"
			if committed[must(db.Explain(ctx, txn.New().Get(key))).VShards[0]] {
				want = "2"
			}
			wantValue(t, db, key, want)
		}
	})
}

func TestAPartInDoubtIsNeverReportedAsNotApplied(t *testing.T) {
	p := startPuppet(t)
	outcome := submit(patient(t), dial(t, p.addr), increment())
	for _, reason := range []txn.Reason{txn.ErrOutcomeUnknown, txn.ErrOverloaded, txn.ErrOverflow} {
		a := p.next(t)
		failure := &txn.Error{Reason: txn.ErrPartlyApplied, Parts: []txn.Part{{}, {VShard: 1, Err: &txn.Error{Reason: reason}}}}
		must(0, a.stream.Send(&pb.PipelineResponse{Replies: []*pb.Reply{{RequestId: a.RequestId, Error: rpc.EncodeError(failure)}}}))
	}
	if failure, _ := errors.AsType[*txn.Error](<-outcome); failure.Parts[1].Err.Reason != txn.ErrOverflow {
		t.Errorf("got %+v", failure.Parts[1].Err)
	}
}

func TestACallOfAProcedureCountsAsAWrite(t *testing.T) {
	p := startPuppet(t)
	ctx, cancel := context.WithCancel(patient(t))
	outcome := submit(ctx, dial(t, p.addr), parse("call take 1 k"))
	if p.next(t).Transaction.Session == nil {
		t.Error("a retry would run it twice")
	}
	cancel()
	wantError(t, <-outcome, txn.ErrOutcomeUnknown)
}
