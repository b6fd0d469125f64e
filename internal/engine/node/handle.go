package node

// Handle is embedded in a public type that stands for a Node. The project's other
// packages can then reach the Node, and users cannot.
type Handle struct{ target *Node }

func (h *Handle) nodeHandle() *Handle { return h }

type handler interface{ nodeHandle() *Handle }

// Wrap makes public stand for n, and returns it.
func Wrap[T handler](public T, n *Node) T {
	public.nodeHandle().target = n
	return public
}

// Of returns the Node that public stands for.
func Of(public handler) *Node { return public.nodeHandle().target }
