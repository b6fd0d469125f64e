package peer

import (
	"context"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
)

var (
	errReplaced = status.Error(codes.Aborted, "a later stream has come from the same address")
	errStopping = status.Error(codes.Unavailable, "the node is stopping")
	errPieces   = status.Error(codes.InvalidArgument, "the pieces of a frame do not fit together")
)

type incoming = grpc.BidiStreamingServer[pb.CarryRequest, pb.CarryResponse]

// source is what comes from one address. Only its latest stream may deliver,
// or a connection that was given up could overtake its successor.
type source struct {
	mu     sync.Mutex
	latest incoming
	end    context.CancelCauseFunc
}

func (s *source) replace(stream incoming, end context.CancelCauseFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.end != nil {
		s.end(errReplaced)
	}
	s.latest, s.end = stream, end
}

// onBehalfOf runs deliver if stream is the latest.
func (s *source) onBehalfOf(stream incoming, deliver func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest == stream {
		deliver()
	}
}

// Carry receives a peer's frames until its stream ends.
func (t *Transport) Carry(stream incoming) error {
	from := metadata.ValueFromIncomingContext(stream.Context(), fromHeader)
	if len(from) != 1 {
		return status.Errorf(codes.InvalidArgument, "the call needs one %s in its metadata", fromHeader)
	}
	address := from[0]
	ctx, end := context.WithCancelCause(context.Background())
	defer end(nil)
	entry, _ := t.sources.LoadOrStore(address, new(source))
	s := entry.(*source)
	s.replace(stream, end)
	if l, found := t.links.Load(address); found {
		signal(l.(*link).seen)
	}
	// The return of this handler ends the stream, and so this goroutine.
	go func() {
		err := t.deliver(stream, address, s)
		s.onBehalfOf(stream, func() {
			if t.open.Err() == nil {
				t.receiver.Lost(address)
			}
		})
		end(err)
	}()

	ticker := time.NewTicker(pulseInterval)
	defer ticker.Stop()
	for {
		if err := stream.Send(&pb.CarryResponse{}); err != nil {
			return err
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-t.open.Done():
			return errStopping
		}
	}
}

func (t *Transport) deliver(stream incoming, address string, s *source) error {
	var batch pb.CarryRequest
	var whole []byte
	for {
		if err := stream.RecvMsg(&batch); err != nil {
			return err
		}
		if batch.WholeSize != 0 || whole != nil {
			var err error
			if whole, err = join(whole, &batch); err != nil {
				return err
			}
			if len(whole) < cap(whole) {
				continue
			}
			batch.Frames[0], whole = whole, nil
		}
		s.onBehalfOf(stream, func() {
			for _, frame := range batch.Frames {
				// The stream stays: a stranger's greeting still has to get through.
				if err := t.receiver.Receive(address, frame); err != nil {
					t.warn("a peer's frames are refused", address, err)
				}
			}
		})
	}
}

// join adds a piece to a frame, whose capacity is its whole size.
func join(frame []byte, piece *pb.CarryRequest) ([]byte, error) {
	size := int(piece.WholeSize)
	if size > maxFrameSize || len(piece.Frames) != 1 || len(frame)+len(piece.Frames[0]) > size || frame != nil && cap(frame) != size {
		return nil, errPieces
	}
	if frame == nil {
		frame = make([]byte, 0, size)
	}
	return append(frame, piece.Frames[0]...), nil
}
