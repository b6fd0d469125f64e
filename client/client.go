package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/status"

	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/txn"
)

// Options configures a Client. The zero value gives the defaults.
type Options struct {
	// MaxInFlight is the number of unfinished transactions at which Submit
	// blocks. The default and the most is 4,096. Large transactions count as
	// several, so that those in flight take up about 64 MiB at most.
	MaxInFlight int
}

// Client is a connection to a database. It is safe for concurrent use, and one
// is enough for a program.
type Client struct {
	nodes   *nodes
	session [16]byte
	// window has windowBytes, of which each call takes at least minWeight.
	window    *semaphore.Weighted
	minWeight int64

	// open ends at Close.
	open       context.Context
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	mu sync.Mutex
	// wake tells the sender that the queue, its stream or closed has changed.
	wake   sync.Cond
	closed bool
	// calls holds the unfinished calls by id, and queue the ids of those that
	// wait to be sent. An id whose call has finished is skipped.
	calls  map[uint64]*call
	queue  []uint64
	lastID uint64
	slots  slots
	// trouble is why the last stream ended or did not open, until the next opens.
	trouble error
}

// Dial returns a client for the database whose nodes listen on addrs, each a
// host and port. It connects when first used.
func Dial(addrs []string, o Options) (*Client, error) {
	if o.MaxInFlight < 0 || o.MaxInFlight > rpc.MaxInFlight {
		return nil, newError(txn.ErrInvalidArgument, nil, "MaxInFlight is %d, and must be from 0 to %d", o.MaxInFlight, rpc.MaxInFlight)
	}
	nodes, err := dialNodes(addrs)
	if err != nil {
		return nil, err
	}
	c := &Client{
		nodes:     nodes,
		window:    semaphore.NewWeighted(windowBytes),
		minWeight: windowBytes / int64(cmp.Or(o.MaxInFlight, rpc.MaxInFlight)),
		calls:     map[uint64]*call{},
	}
	rand.Read(c.session[:])
	c.wake.L = &c.mu
	c.open, c.cancel = context.WithCancel(context.Background())
	c.goroutines.Go(c.run)
	return c, nil
}

// Close ends the unfinished calls, with txn.ErrOutcomeUnknown for a write that
// was sent and otherwise txn.ErrClosed. Later calls return txn.ErrClosed.
func (c *Client) Close() error {
	c.mu.Lock()
	c.closed = true
	unfinished := slices.Collect(maps.Values(c.calls))
	c.wake.Signal()
	c.mu.Unlock()

	for _, k := range unfinished {
		c.abandon(k, txn.ErrClosed, errClosed)
	}
	c.cancel()
	c.nodes.close()
	c.goroutines.Wait()
	return nil
}

var errClosed = errors.New("the client is closed")

func newError(reason txn.Reason, cause error, format string, args ...any) *txn.Error {
	return &txn.Error{Reason: reason, Message: fmt.Sprintf(format, args...), Cause: cause}
}

// gaveUp reports a call that ended without an answer, because of cause. The
// last trouble goes in as text only, or its reason would pass for the call's.
func gaveUp(reason txn.Reason, cause, trouble error) *txn.Error {
	message := cause.Error()
	if reason == txn.ErrOutcomeUnknown {
		message = "the transaction was sent and may take effect: " + message
	}
	if trouble != nil {
		message += "; last failure: " + status.Convert(trouble).Message()
	}
	return &txn.Error{Reason: reason, Message: message, Cause: cause}
}
