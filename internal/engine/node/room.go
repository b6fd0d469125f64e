package node

import (
	"context"
	"time"

	"github.com/ordaindb/ordain/txn"
)

const (
	// tenantShares is how many tenants it takes to fill the inbox.
	tenantShares = 8
	// remotePatience is how long a remote caller waits for room.
	remotePatience = 250 * time.Millisecond
)

// usage is how much of the inbox the calls under way take. The gateway's mutex
// guards it.
type usage struct {
	bytes int
	// room is closed when a call ends, if somebody waits for that.
	room chan struct{}
	// byTenant is nil for as long as the sole tenant is the only one to have called.
	byTenant map[string]int
	sole     *string
}

// awaitRoom is called with the mutex held, and may let go of it for a while.
func (g *gateway) awaitRoom(ctx context.Context, caller Caller) error {
	n, most := g.node, g.node.options.queueBytes()
	g.notice(caller.Tenant)
	for patient := true; !g.closed; {
		if g.byTenant != nil && g.byTenant[caller.Tenant] > most/tenantShares {
			return failf(txn.ErrTenantQuotaExceeded, "the tenant has its share of the inbox under way, which is 1/%d", tenantShares)
		}
		if g.bytes <= most {
			break
		}
		if patient && caller.Remote {
			var cancel context.CancelFunc
			ctx, cancel = context.WithCancel(ctx)
			defer cancel()
			defer n.runtime.After(remotePatience, cancel)()
			patient = false
		}
		room := g.roomChannel()
		g.mu.Unlock()
		freed := n.runtime.Await(room, ctx.Done())
		g.mu.Lock()
		if !freed && caller.Remote {
			return failf(txn.ErrOverloaded, "the node's inbox is full")
		} else if !freed {
			return because(ctx.Err(), failf(txn.ErrOverloaded, "the node had no room for the transaction in time"))
		}
	}
	return nil
}

func (u *usage) notice(tenant string) {
	switch {
	case u.sole == nil:
		u.sole = new(tenant)
	case u.byTenant == nil && *u.sole != tenant:
		u.byTenant = map[string]int{*u.sole: u.bytes}
	}
}

func (u *usage) roomChannel() <-chan struct{} {
	if u.room == nil {
		u.room = make(chan struct{})
	}
	return u.room
}

// charge makes size what c takes.
func (u *usage) charge(c *call, size int) {
	change := size - c.charged
	c.charged = size
	u.bytes += change
	if u.byTenant != nil {
		if u.byTenant[c.caller.Tenant] += change; u.byTenant[c.caller.Tenant] == 0 {
			delete(u.byTenant, c.caller.Tenant)
		}
	}
	if change < 0 && u.room != nil {
		close(u.room)
		u.room = nil
	}
}
