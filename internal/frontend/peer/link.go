package peer

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

const (
	// maxQueued is the number of unsent bytes at which a link drops frames.
	maxQueued = 32 << 20
	// frameOverhead is more than a queue or a message adds to a frame.
	frameOverhead = 32
	// missedPulses in a row make a connection count as dead.
	missedPulses = 3

	firstPause   = 10 * time.Millisecond
	longestPause = 500 * time.Millisecond
)

var (
	errSilent    = errors.New("the peer does not answer")
	errQueueFull = errors.New("too many frames are unsent")
)

type outgoing = grpc.BidiStreamingClient[pb.CarryRequest, pb.CarryResponse]

// link is the way to one peer.
type link struct {
	transport *Transport
	address   string
	// ready says that the queue may have frames, and seen that the peer has
	// connected to this node and so is worth another try.
	ready, seen chan struct{}

	mu    sync.Mutex
	queue [][]byte
	// queued also counts the frames that are being sent.
	queued int
}

func newLink(t *Transport, address string) *link {
	return &link{transport: t, address: address, ready: make(chan struct{}, 1), seen: make(chan struct{}, 1)}
}

func (l *link) push(frame []byte) {
	l.mu.Lock()
	fits := l.queued < maxQueued && len(frame) <= maxFrameSize
	if fits {
		l.queue, l.queued = append(l.queue, frame), l.queued+len(frame)+frameOverhead
	}
	l.mu.Unlock()
	if !fits {
		l.transport.warn("frames for a peer are dropped", l.address, errQueueFull)
	}
	signal(l.ready)
}

// take swaps spare for the queued frames, which count until their release.
func (l *link) take(spare [][]byte) [][]byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	taken := l.queue
	l.queue = spare[:0]
	return taken
}

func (l *link) release(frames [][]byte) {
	size := 0
	for _, frame := range frames {
		size += len(frame) + frameOverhead
	}
	clear(frames)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queued -= size
}

// run connects whenever there is something to send, so a former member's link
// falls quiet by itself.
func (l *link) run() {
	t := l.transport
	if !await(t.open, t.started) {
		return
	}
	for pause := firstPause; await(t.open, l.ready); pause = min(2*pause, longestPause) {
		connected, err := l.connect()
		if connected {
			pause = firstPause
			t.warn("the connection to a peer has ended", l.address, err)
		} else {
			t.warn("a peer cannot be reached", l.address, err)
		}
		l.release(l.take(nil))
		select {
		case <-time.After(pause):
		case <-l.seen:
		case <-t.open.Done():
		}
	}
}

func await(ctx context.Context, c <-chan struct{}) bool {
	select {
	case <-c:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}

// connect makes a connection and sends on it until it fails. Each is a new gRPC
// channel, which has no backoff to wait out and no dead socket to trust.
func (l *link) connect() (connected bool, err error) {
	t := l.transport
	conn, err := grpc.NewClient("passthrough:///"+l.address,
		grpc.WithTransportCredentials(t.credentials),
		grpc.WithContextDialer(t.dial),
		grpc.WithStaticStreamWindowSize(rpc.StreamWindow),
		grpc.WithStaticConnWindowSize(rpc.ConnectionWindow),
		grpc.WithDisableRetry(),
	)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, fail := context.WithCancelCause(metadata.AppendToOutgoingContext(t.open, fromHeader, t.address))
	defer fail(nil)
	var missed atomic.Int32
	helpers.Go(func() { watch(ctx, &missed, fail) })

	stream, err := pb.NewPeerServiceClient(conn).Carry(ctx)
	if err == nil {
		_, err = stream.Recv()
	}
	if err != nil {
		fail(err)
		return false, context.Cause(ctx)
	}
	helpers.Go(func() {
		var err error
		for ; err == nil; _, err = stream.Recv() {
			missed.Store(0)
		}
		if ctx.Err() == nil {
			t.receiver.Lost(l.address)
		}
		fail(err)
	})
	l.send(ctx, stream)
	// A failure to send also reaches the reader above, with its cause.
	<-ctx.Done()
	return true, context.Cause(ctx)
}

// watch counts ticks and not time, so that a pause of this process is not taken
// for the peer's silence.
func watch(ctx context.Context, missed *atomic.Int32, fail context.CancelCauseFunc) {
	ticker := time.NewTicker(pulseInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if missed.Add(1) >= missedPulses {
				fail(errSilent)
			}
		case <-ctx.Done():
			return
		}
	}
}

func (l *link) send(ctx context.Context, stream outgoing) {
	var frames [][]byte
	for more := true; more; more = await(ctx, l.ready) {
		frames = l.take(frames)
		err := sendFrames(stream, frames)
		if l.release(frames); err != nil {
			return
		}
	}
}

// sendFrames keeps every message small, so that the limit on clients' requests
// holds for peers too.
func sendFrames(stream outgoing, frames [][]byte) error {
	for len(frames) > 0 {
		count := 0
		for size := 0; count < len(frames) && size < rpc.BatchSize && len(frames[count]) <= rpc.BatchSize; count++ {
			size += len(frames[count]) + frameOverhead
		}
		var err error
		if count == 0 {
			count, err = 1, sendPieces(stream, frames[0])
		} else {
			err = stream.Send(&pb.CarryRequest{Frames: frames[:count]})
		}
		if err != nil {
			return err
		}
		frames = frames[count:]
	}
	return nil
}

func sendPieces(stream outgoing, frame []byte) error {
	for piece := range slices.Chunk(frame, rpc.BatchSize) {
		if err := stream.Send(&pb.CarryRequest{Frames: [][]byte{piece}, WholeSize: uint32(len(frame))}); err != nil {
			return err
		}
	}
	return nil
}
