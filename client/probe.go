package client

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

const (
	// tickInterval is the time after which a request counts as stalled, and so
	// how often the nodes are probed while one is.
	tickInterval = 100 * time.Millisecond
	// probeInterval is how often they are probed while all goes well.
	probeInterval = time.Second
	// probeTimeout without an answer makes a node count as silent.
	probeTimeout = time.Second
)

// watch asks the nodes for the leaders, but only while the client is in use. A
// program that makes one quick call never does.
func (c *Client) watch() {
	for {
		select {
		case <-c.active:
		case <-c.open.Done():
			return
		}
		for busy := true; busy; busy = c.tick() {
			sleep(c.open, tickInterval)
		}
	}
}

// nextID needs c.mu.
func (c *Client) nextID() uint64 {
	if !c.watching && !c.closed {
		c.watching = true
		c.active <- struct{}{}
	}
	c.lastID++
	return c.lastID
}

func (c *Client) tick() (busy bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	// Ids rise, so those up to the last one of the tick before are that old.
	c.stalledUpTo, c.lastTickID = c.lastTickID, c.lastID
	stalled := hasUpTo(c.calls, c.stalledUpTo) || hasUpTo(c.questions, c.stalledUpTo)
	alone := len(c.nodes) == 1 && c.nodes[0].view != nil && c.nodes[0].view.Cluster == 0
	if !c.closed && !alone && (stalled || time.Since(c.probed) >= probeInterval) {
		c.probed = time.Now()
		c.probeAll(func(*node) bool { return true })
	}
	c.watching = !c.closed && (stalled || c.lastID != c.stalledUpTo)
	return c.watching
}

func hasUpTo[V any](requests map[uint64]V, last uint64) bool {
	for id := range requests {
		if id <= last {
			return true
		}
	}
	return false
}

// probeAll needs c.mu.
func (c *Client) probeAll(match func(*node) bool) {
	for _, n := range c.nodes {
		if !n.probing && (n.given || n.cluster != 0) && match(n) {
			n.probing = true
			c.goroutines.Go(func() { c.probe(n) })
		}
	}
}

func (c *Client) probe(n *node) {
	ctx, cancel := context.WithTimeout(c.open, probeTimeout)
	defer cancel()
	view, err := n.service.Leaders(ctx, &pb.LeadersRequest{})
	sick := err == nil && isSick(ctx, n)

	c.mu.Lock()
	defer c.mu.Unlock()
	switch n.probing = false; {
	case c.closed:
		return
	case err == nil:
		n.clear()
		n.sick = sick
		if n.view = view; n.trusted() {
			known := len(c.nodes)
			c.learn(view)
			c.probeAll(func(m *node) bool { return len(c.nodes) > known && m.view == nil && !m.given })
		}
	case status.Code(err) != codes.Unimplemented:
		c.failures++
		n.failed, n.silent = c.failures, rpc.DecodeStatus(err) == nil
	}
	c.chooseLeaders()
	c.moveStalled()
}

// isSick asks a node that has just answered whether it serves.
func isSick(ctx context.Context, n *node) bool {
	health, err := healthpb.NewHealthClient(n.conn).Check(ctx, &healthpb.HealthCheckRequest{})
	return status.Code(err) != codes.Unimplemented && health.GetStatus() != healthpb.HealthCheckResponse_SERVING
}

// moveStalled needs c.mu. An attempt that is left behind may still take effect,
// and the call's slot or key makes that harmless.
func (c *Client) moveStalled() {
	for id, k := range c.calls {
		if id <= c.stalledUpTo && k.node != nil && c.misplaced(k.node, k.destination) {
			k.inDoubt = k.inDoubt || k.writes && k.stream != nil
			c.enqueue(k)
		}
	}
	for id, q := range c.questions {
		if id <= c.stalledUpTo && time.Now().After(q.staysUntil) && c.misplaced(q.node, q.destination) {
			q.cancel()
		}
	}
}
