package peer

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"google.golang.org/grpc/credentials"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
)

const (
	// fromHeader holds the address at which the sender is reached.
	fromHeader = "ordain-from"
	// maxFrameSize is well above the largest epoch with its wrapping.
	maxFrameSize = 64 << 20
	// pulseInterval is how often a receiver shows that it is there.
	pulseInterval = time.Second
	// warnInterval is the least time between two like warnings.
	warnInterval = time.Minute
	// maxWarnings bounds the warnings of one interval, whoever connects.
	maxWarnings = 256
)

// Receiver is the engine's side of a Transport. No method may block.
type Receiver interface {
	// Receive keeps frame. An error says that it was ignored, and why.
	Receive(address string, frame []byte) error
	// Lost says that a connection to or from address has closed.
	Lost(address string)
}

// Transport sends one node's frames, and is the service that receives them.
type Transport struct {
	pb.UnimplementedPeerServiceServer
	address     string
	credentials credentials.TransportCredentials
	logger      *slog.Logger

	// receiver and local are set before started is closed. local is the address
	// to connect from, or nil.
	receiver Receiver
	local    *net.TCPAddr
	started  chan struct{}
	start    sync.Once

	open       context.Context
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	// links has a *link, and sources a *source, for each address.
	links, sources sync.Map

	// mu orders the start of a link with Close, and guards the warnings.
	mu          sync.Mutex
	warned      map[[2]string]bool
	warnedSince time.Time
}

// New returns the transport of the node that others reach at address. Frames
// wait in their queues until Start.
func New(address string, c credentials.TransportCredentials, logger *slog.Logger) *Transport {
	t := &Transport{address: address, credentials: c, logger: logger, started: make(chan struct{})}
	t.open, t.cancel = context.WithCancel(context.Background())
	return t
}

// Start begins to connect, and must precede the first call of Carry. A node
// that listens on one IP address connects from it where it can, so that a
// firewall can tell the nodes of one machine apart. Later calls do nothing.
func (t *Transport) Start(r Receiver, listening net.Addr) {
	t.start.Do(func() {
		t.receiver = r
		if a, ok := listening.(*net.TCPAddr); ok && !a.IP.IsUnspecified() {
			t.local = &net.TCPAddr{IP: a.IP, Zone: a.Zone}
		}
		close(t.started)
	})
}

// dial connects from t.local, unless that cannot lead to address.
func (t *Transport) dial(ctx context.Context, address string) (net.Conn, error) {
	var unbound net.Dialer
	remote, err := netip.ParseAddrPort(address)
	isName := err != nil
	if t.local == nil || !isName && !reaches(t.local.AddrPort().Addr(), remote.Addr()) {
		return unbound.DialContext(ctx, "tcp", address)
	}
	bound := net.Dialer{LocalAddr: t.local}
	conn, err := bound.DialContext(ctx, "tcp", address)
	if err != nil && isName {
		// The peer may listen on one of the name's other addresses.
		return unbound.DialContext(ctx, "tcp", address)
	}
	return conn, err
}

// reaches reports whether a connection to remote can come from local.
func reaches(local, remote netip.Addr) bool {
	sameFamily := local.Unmap().Is4() == remote.Unmap().Is4()
	return sameFamily && (!local.IsLoopback() || remote.IsLoopback())
}

// Send queues frame for the node at address. Nobody may change it afterwards.
func (t *Transport) Send(address string, frame []byte) {
	l, found := t.links.Load(address)
	if !found {
		l = t.addLink(address)
	}
	l.(*link).push(frame)
}

func (t *Transport) addLink(address string) *link {
	t.mu.Lock()
	defer t.mu.Unlock()
	l, found := t.links.LoadOrStore(address, newLink(t, address))
	if !found && t.open.Err() == nil {
		t.goroutines.Go(l.(*link).run)
	}
	return l.(*link)
}

// Close ends the streams in both directions. Queued frames are dropped.
func (t *Transport) Close() {
	t.mu.Lock()
	t.cancel()
	t.mu.Unlock()
	t.goroutines.Wait()
}

// warn logs a trouble with a peer, unless it has lately: most of them recur
// with every frame or attempt.
func (t *Transport) warn(message, address string, cause error) {
	key := [2]string{message, address}
	t.mu.Lock()
	if time.Since(t.warnedSince) > warnInterval {
		t.warned, t.warnedSince = map[[2]string]bool{}, time.Now()
	}
	fresh := !t.warned[key] && len(t.warned) < maxWarnings && t.open.Err() == nil
	if fresh {
		t.warned[key] = true
	}
	t.mu.Unlock()
	if fresh {
		t.logger.Warn(message, "peer", address, "error", cause)
	}
}

// signal leaves a token in a channel with room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
