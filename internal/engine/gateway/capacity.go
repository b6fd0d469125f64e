package gateway

import (
	"context"
	"time"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/txn"
)

const (
	// tenantShares is how many tenants it takes to fill the inbox.
	tenantShares = 8
	// remoteWait is how long a remote caller waits for capacity.
	remoteWait = 250 * time.Millisecond
)

// usage is how much of the inbox the calls under way take. The gateway's mutex
// guards it.
type usage struct {
	bytes int
	// freed is closed when a call ends, if somebody waits for that.
	freed chan struct{}
	// byTenant is nil for as long as the sole tenant is the only one to have called.
	byTenant map[string]int
	sole     *string
}

// awaitCapacity is called with the mutex held, and may let go of it for a while.
func (g *Gateway) awaitCapacity(ctx context.Context, from caller.Caller) error {
	most := g.config.QueueBytes
	g.notice(from.Tenant)
	for firstWait := true; !g.closed; {
		if g.byTenant != nil && g.byTenant[from.Tenant] > most/tenantShares {
			return errs.Newf(txn.ErrTenantQuotaExceeded, "the tenant's unanswered transactions fill its 1/%d of the node's inbox: wait for answers, then retry", tenantShares)
		}
		if g.bytes <= most {
			break
		}
		if firstWait && from.Remote {
			var cancel context.CancelFunc
			ctx, cancel = context.WithCancel(ctx)
			defer cancel()
			defer g.state.Runtime.After(remoteWait, cancel)()
			firstWait = false
		}
		anyEnded := g.freedChannel()
		g.mu.Unlock()
		freed := g.state.Runtime.Await(anyEnded, ctx.Done())
		g.mu.Lock()
		if !freed && from.Remote {
			return errs.Newf(txn.ErrOverloaded, "the node's inbox is full")
		} else if !freed {
			return errs.Because(ctx.Err(), errs.Newf(txn.ErrOverloaded, "the node's inbox stayed full: retry later"))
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

func (u *usage) freedChannel() <-chan struct{} {
	if u.freed == nil {
		u.freed = make(chan struct{})
	}
	return u.freed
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
	if change < 0 && u.freed != nil {
		close(u.freed)
		u.freed = nil
	}
}
