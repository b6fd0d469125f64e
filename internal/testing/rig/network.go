package rig

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
)

// clientHost is where the proxies listen, and so where clients come from.
var clientHost = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// partition has the hosts on one side of a cut.
type partition struct {
	side        []netip.Addr
	fromClients bool
	// replaced is closed when another takes its place.
	replaced chan struct{}
}

func (p *partition) separates(caller, node netip.Addr) bool {
	return slices.Contains(p.side, caller) != slices.Contains(p.side, node) && (caller != clientHost || p.fromClients)
}

// network is all the proxies of a cluster.
type network struct {
	partition  atomic.Pointer[partition]
	open       context.Context
	cancel     context.CancelFunc
	goroutines sync.WaitGroup
}

// proxy forwards connections to one node.
type proxy struct {
	listener net.Listener
	host     netip.Addr
	// target is nil while the node is down.
	target atomic.Pointer[string]
}

func newNetwork() *network {
	w := &network{}
	w.open, w.cancel = context.WithCancel(context.Background())
	w.set(partition{})
	return w
}

func (w *network) set(p partition) {
	p.replaced = make(chan struct{})
	if old := w.partition.Swap(&p); old != nil {
		close(old.replaced)
	}
}

func (w *network) close() {
	w.cancel()
	w.goroutines.Wait()
}

func (w *network) listen(host netip.Addr) (*proxy, error) {
	listener, err := net.Listen("tcp", clientHost.String()+":0")
	if err != nil {
		return nil, err
	}
	context.AfterFunc(w.open, func() { listener.Close() })
	p := &proxy{listener: listener, host: host}
	w.goroutines.Go(func() {
		for caller, err := listener.Accept(); err == nil; caller, err = listener.Accept() {
			w.goroutines.Go(func() { w.forward(caller, p) })
		}
	})
	return p, nil
}

// awaitPassage waits until two hosts are connected, or the network is closed.
func (w *network) awaitPassage(caller, node netip.Addr) {
	for p := w.partition.Load(); p.separates(caller, node) && w.open.Err() == nil; p = w.partition.Load() {
		select {
		case <-p.replaced:
		case <-w.open.Done():
		}
	}
}

func (w *network) forward(caller net.Conn, p *proxy) {
	defer caller.Close()
	from := caller.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	w.awaitPassage(from, p.host)
	target := p.target.Load()
	if target == nil {
		return
	}
	node, err := new(net.Dialer).DialContext(w.open, "tcp", *target)
	if err != nil {
		return
	}
	hangUp := func() {
		caller.Close()
		node.Close()
	}
	defer context.AfterFunc(w.open, hangUp)()
	pump := func(to, source net.Conn) {
		defer hangUp()
		buffer := make([]byte, 64<<10)
		for {
			size, ended := source.Read(buffer)
			// The end of a connection does not cross a partition either.
			w.awaitPassage(from, p.host)
			if _, err := to.Write(buffer[:size]); err != nil || ended != nil {
				return
			}
		}
	}
	w.goroutines.Go(func() { pump(caller, node) })
	pump(node, caller)
}
