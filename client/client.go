package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/frontend/access"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// Options configures a Client. The zero value gives the defaults.
type Options struct {
	// MaxInFlight is the number of unfinished transactions at which Submit
	// blocks. The default and the most is 4,096. Large transactions count as
	// several, so that those in flight take up about 64 MiB at most.
	MaxInFlight int
	// TLS, as LoadCredential returns it, is needed for a server that has a
	// credential, and only for one.
	TLS *tls.Config
	// Token, from "ordain token", identifies the client in place of a credential.
	// For a server with TLS, LoadAuthority then gives the TLS option.
	Token string
	// CrossShard is the mode of transactions that choose none. By default it is
	// the server's, which is txn.Strict unless it was built otherwise.
	CrossShard txn.CrossShard
}

// LoadCredential reads a credential, as "ordain certs" writes it, for Options.TLS.
func LoadCredential(path string) (*tls.Config, error) { return access.Load(path, access.Reader) }

// LoadAuthority reads the ca.crt of "ordain certs", for the Options.TLS of a
// client that has a token.
func LoadAuthority(path string) (*tls.Config, error) { return access.LoadAuthority(path) }

// Client is a connection to a database. It is safe for concurrent use, and one
// is enough for a program.
type Client struct {
	tls     *tls.Config
	token   token
	mode    txn.CrossShard
	session [16]byte
	// window has windowBytes, of which each call takes at least minWeight.
	window    *semaphore.Weighted
	minWeight int64

	// open ends at Close.
	open       context.Context
	cancel     context.CancelFunc
	goroutines sync.WaitGroup

	// active starts the watch when watching becomes true.
	active chan struct{}

	mu     sync.Mutex
	closed bool
	// sweeping is true while a timer will look for calls whose context has ended.
	sweeping bool
	// calls and questions hold what is unfinished, by id.
	calls     map[uint64]*call
	questions map[uint64]*question
	lastID    uint64
	slots     slots
	// usedIDs has the idempotency keys of writes that may have been applied.
	usedIDs recentIDs

	// nodes has the given addresses first, and only grows.
	nodes []*node
	// routes places keys on vShards, if that is not empty.
	routes *routing.Table
	// vShards and sequencer are the leaders, or nil where none is known.
	vShards   []*node
	sequencer *node
	// failures counts those of all nodes. trouble is the last, until a stream opens.
	failures uint64
	trouble  error

	watching bool
	probed   time.Time
	// The requests with ids up to stalledUpTo have waited for a tick.
	stalledUpTo, lastTickID uint64
}

// Dial returns a client for the database whose nodes listen on addrs, each a
// host and port. It connects when first used, and finds a cluster's other nodes
// by itself.
func Dial(addrs []string, o Options) (*Client, error) {
	if o.MaxInFlight < 0 || o.MaxInFlight > rpc.MaxInFlight {
		return nil, newError(txn.ErrInvalidArgument, nil, "MaxInFlight is %d, and must be from 0 to %d", o.MaxInFlight, rpc.MaxInFlight)
	}
	if len(addrs) == 0 {
		return nil, newError(txn.ErrInvalidArgument, nil, "no address was given")
	}
	if err := cmp.Or(checkMode(o.CrossShard), token(o.Token).check()); err != nil {
		return nil, err
	}
	c := &Client{
		tls:       o.TLS,
		token:     token(o.Token),
		mode:      o.CrossShard,
		window:    semaphore.NewWeighted(windowBytes),
		minWeight: windowBytes / int64(cmp.Or(o.MaxInFlight, rpc.MaxInFlight)),
		active:    make(chan struct{}, 1),
		calls:     map[uint64]*call{},
		questions: map[uint64]*question{},
	}
	rand.Read(c.session[:])
	c.open, c.cancel = context.WithCancel(context.Background())
	var err error
	c.mu.Lock()
	for _, addr := range addrs {
		err = cmp.Or(err, c.addNode(addr, true))
	}
	c.mu.Unlock()
	if err != nil {
		c.Close()
		return nil, err
	}
	c.goroutines.Go(c.watch)
	return c, nil
}

// Close ends the unfinished calls, with txn.ErrOutcomeUnknown for a write that
// was sent and otherwise txn.ErrClosed. Later calls return txn.ErrClosed.
func (c *Client) Close() error {
	c.mu.Lock()
	c.closed = true
	unfinished := slices.Collect(maps.Values(c.calls))
	nodes := c.nodes
	for _, n := range nodes {
		n.wake.Signal()
	}
	c.mu.Unlock()

	for _, k := range unfinished {
		c.abandon(k, txn.ErrClosed, errClosed)
	}
	c.cancel()
	for _, n := range nodes {
		// The only error is that it was closed before.
		_ = n.conn.Close()
	}
	c.goroutines.Wait()
	return nil
}

func checkMode(mode txn.CrossShard) error {
	if mode > txn.BestEffortNonAtomic {
		return newError(txn.ErrInvalidArgument, nil, "the cross-shard mode %d is unknown", mode)
	}
	return nil
}

var errClosed = errors.New("the client is closed")

func newError(reason txn.Reason, cause error, format string, args ...any) *txn.Error {
	return &txn.Error{Reason: reason, Message: fmt.Sprintf(format, args...), Cause: cause}
}
