package client

import (
	"cmp"
	"math"
	"slices"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
)

// The methods of Client in this file need its mutex.

// destination says which node suits a request. With the zero one, any does.
type destination struct {
	// keyed says that the hashes of its keys range from low to high. A vShard is
	// a range of hashes, so these two tell whether one holds them all.
	keyed     bool
	low, high uint64
	// first allows only the first address that was given.
	first bool
	// evenIfSick is for a request about the node itself.
	evenIfSick bool
}

func (d *destination) include(key []byte) {
	hash := routing.Hash(key)
	if !d.keyed {
		d.keyed, d.low, d.high = true, hash, hash
	}
	d.low, d.high = min(d.low, hash), max(d.high, hash)
}

// destinationOf checks a transaction, and goes by what it writes out. A node
// passes it on if a procedure or a dependent key leads elsewhere.
func destinationOf(code []byte) (d destination, access program.Access, err error) {
	access, err = program.Walk(code, func(key []byte, _ program.Access) { d.include(key) })
	if access&program.Ranges == 0 {
		return d, access, err
	}
	for _, span := range program.Spans(code) {
		if d.include(span.Lower); !routing.ShareTag(span.Lower, span.Upper) {
			d.low, d.high = 0, math.MaxUint64
		}
	}
	return d, access, nil
}

// leader returns the node that orders a request, if that is known and works.
func (c *Client) leader(d destination) *node {
	if !d.keyed || len(c.vShards) == 0 {
		return nil
	}
	n := c.sequencer
	if owner := c.routes.Owner(d.low); owner == c.routes.Owner(d.high) {
		n = c.vShards[owner]
	}
	if n == nil || n.failed != 0 {
		return nil
	}
	return n
}

// avoids reports whether a request had better not go to n, though n answers.
func (d destination) avoids(n *node) bool { return n.sick && !d.evenIfSick }

// route returns the leader, or else the first node that works, or else the one
// whose failure is the oldest. Of those that work, a sick one comes last.
func (c *Client) route(d destination) *node {
	leader := c.leader(d)
	if leader != nil && !d.avoids(leader) {
		return leader
	}
	best := cmp.Or(leader, c.nodes[0])
	for _, n := range c.nodes {
		healthier := n.failed == best.failed && d.avoids(best) && !d.avoids(n)
		if (n.failed < best.failed || healthier) && n.trusted() && !d.first {
			best = n
		}
	}
	return best
}

// misplaced reports whether a request that has stalled at n had better go
// elsewhere: n may be paused, sick, or cut off from its peers.
func (c *Client) misplaced(n *node, d destination) bool {
	best := c.route(d)
	healthier := d.avoids(n) && !d.avoids(best)
	return best != n && best.failed == 0 && (n.silent || healthier || best == c.leader(d))
}

// learn takes the members from the view of a trusted node.
func (c *Client) learn(view *pb.LeadersResponse) {
	for _, addr := range view.Addresses {
		if !slices.ContainsFunc(c.nodes, func(n *node) bool { return n.addr == addr || n.member() == addr }) {
			// Requests for a leader whose address is unusable take a hop.
			_ = c.addNode(addr, false)
		}
	}
	for _, n := range c.nodes {
		if n.cluster = 0; slices.Contains(view.Addresses, n.addr) {
			n.cluster = view.Cluster
		}
	}
}

// member returns the address by which the cluster knows n, or "".
func (n *node) member() string {
	if len(n.view.GetAddresses()) == 0 {
		return ""
	}
	return n.view.Addresses[0]
}

// chooseLeaders believes, for each group, what most working nodes say. A leader
// that is cut off goes on naming itself for a while, and is outvoted.
func (c *Client) chooseLeaders() {
	var voters []*node
	places := map[string]int{}
	for _, n := range c.nodes {
		_, counted := places[n.member()]
		if n.failed == 0 && n.trusted() && n.member() != "" && !counted && (voters == nil || len(n.view.Vshards) == len(voters[0].view.Vshards)) {
			places[n.member()], voters = len(voters), append(voters, n)
		}
	}
	if c.vShards, c.sequencer = c.vShards[:0], nil; voters == nil {
		return
	}
	votes := make([]int, len(voters))
	elect := func(named func(*pb.LeadersResponse) uint32) *node {
		clear(votes)
		for _, n := range voters {
			if i := int(named(n.view)); i >= 1 && i <= len(n.view.Addresses) {
				if place, works := places[n.view.Addresses[i-1]]; works {
					votes[place]++
				}
			}
		}
		if most := slices.Max(votes); most > 0 {
			return voters[slices.Index(votes, most)]
		}
		return nil
	}
	for i := range voters[0].view.Vshards {
		c.vShards = append(c.vShards, elect(func(view *pb.LeadersResponse) uint32 { return view.Vshards[i] }))
	}
	if count := len(c.vShards); count > 0 && (c.routes == nil || c.routes.VShards() != count) {
		c.routes = routing.Even(count)
	}
	c.sequencer = elect((*pb.LeadersResponse).GetSequencer)
}
