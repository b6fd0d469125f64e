package scenario

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// moveAndForget moves a vShard's only replica to a node that makes only some
// checkpoints of it, and then loses power.
func (w world) moveAndForget(checkpoints int) {
	first := w.Cluster(1, node.InitOptions{VShards: 2, Replicas: 1})[0]
	w.Converge(first)
	added := w.NewMachine()
	w.Must(added.Start())
	added.Hook = func(op memfs.Op) error {
		switch {
		case !strings.Contains(op.Path, "/vshard-") || !strings.Contains(op.Path, "MANIFEST"):
		case op.Kind == memfs.OpRename:
			checkpoints--
		case op.Kind == memfs.OpWrite && checkpoints <= 0:
			return syscall.ENOSPC
		}
		return nil
	}
	_ = add(first, added, 3*time.Second) // Without the last checkpoint it cannot end.
	added.CutPower()
	added.Hook = nil
	w.Must(added.Start())
	for vShard := range 2 {
		w.commit(first, put(keyOn("k", vShard, 2), "v"))
	}
}

func TestMovedReplicaOutlivesAPowerCutBeforeItsCheckpoint(t *testing.T) {
	for checkpoints := range 6 {
		run(t, func(w world) { w.moveAndForget(checkpoints) })
	}
}
