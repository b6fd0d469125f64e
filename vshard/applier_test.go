package vshard

import (
	"errors"
	"reflect"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
)

func newTestApplier(env exec.Env, marks raftlog.Marks) *Applier {
	store := must(lsm.Open("/store", lsm.Options{FS: memfs.New(), Runtime: sched.NewSerial(1)}))
	return NewApplier(store, NewState(0, routing.Even(1)), env, marks)
}

func applyCode(a *Applier, code []byte) error {
	entry := calvin.Entry{Limits: exec.DefaultLimits(), Requests: (&calvin.Request{Code: code}).AppendTo(nil)}
	_, err := a.Apply(&pb.Entry{Index: new(a.At().Index + 1), Data: entry.Encode()})
	return err
}

func TestApplierStopsAtTheFirstMarkThatDiffers(t *testing.T) {
	log := [][]byte{plainPut(), callOfWrite(), plainPut(), plainPut()}
	first := newTestApplier(writer("old"), nil)
	var marks raftlog.Marks
	for _, code := range log {
		must(0, applyCode(first, code))
		if index := first.At().Index; index != 2 {
			marks = append(marks, raftlog.Mark{Index: index, Digest: first.machine.Digest()})
		}
	}

	same := newTestApplier(writer("old"), marks)
	for _, code := range log {
		must(0, applyCode(same, code))
		if awaits := same.awaitsMark(); awaits != (same.At().Index == 2) {
			t.Errorf("after entry %d, awaitsMark is %v", same.At().Index, awaits)
		}
	}

	edited := newTestApplier(writer("new"), marks)
	must(0, applyCode(edited, log[0]))
	must(0, applyCode(edited, log[1]))
	got, _ := errors.AsType[*Mismatch](applyCode(edited, log[2]))
	want := &Mismatch{First: 2, Last: 3, Calls: []exec.ProcedureID{{Name: "write", Version: 1}}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v, want %#v", got, want)
	}
	if err := applyCode(edited, log[3]); err != nil {
		t.Errorf("it does not go on for a repair: %v", err)
	}
}

func TestApplierNamesAnEntryThatDoesNotDecode(t *testing.T) {
	a := newTestApplier(exec.Env{}, nil)
	_, err := a.Apply(&pb.Entry{Index: new(uint64(1)), Data: []byte{1}})
	if bad, ok := errors.AsType[*EntryError](err); !ok || bad.Index != 1 || a.At().Index != 0 {
		t.Errorf("got %v at %+v", err, a.At())
	}
}
