package node

import "context"

// Checkpoint stores all that the replicas here have applied, so that a restart
// runs none of it again.
func (n *Node) Checkpoint(ctx context.Context) error {
	if n.closing.Load() {
		return errClosed()
	}
	n.awaitParticipants()
	for _, h := range n.layout.Load().replicas {
		if err := h.Flush(ctx); err != nil {
			return Explain(err)
		}
	}
	return nil
}
