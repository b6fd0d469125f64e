package client_test

import "testing"

func TestCheckpointLeavesNothingToRunAgain(t *testing.T) {
	c := dial(t, startServer(t, openDB(t)))
	must(0, c.Put(patient(t), "a", []byte("1")))
	written := must(c.Status(patient(t))).VShards[0]
	if written.Checkpoint >= written.Applied {
		t.Fatalf("the write was checkpointed unasked: %+v", written)
	}
	must(0, c.Checkpoint(patient(t)))
	if stored := must(c.Status(patient(t))).VShards[0]; stored.Checkpoint < written.Applied {
		t.Errorf("the checkpoint is at %d, and the write at %d", stored.Checkpoint, written.Applied)
	}
}
