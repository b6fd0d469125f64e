package node

import (
	"context"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/txn"
)

// Caller is on whose behalf a call is made. The zero Caller is the default
// tenant, in this process.
type Caller struct {
	Tenant   string
	ReadOnly bool
	// Remote makes a full inbox refuse quickly, where it would block.
	Remote bool
}

type callerKey struct{}

// WithCaller returns a context in which every call is the caller's, and
// reaches that tenant's keys alone.
func WithCaller(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// CallerOf returns what WithCaller put in ctx.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}

// tenantOf returns the tenant as stored keys have it.
func tenantOf(c Caller) ([]byte, error) {
	switch {
	case c.Tenant == "":
		return nil, nil
	case len(c.Tenant) > keyspace.MaxTenantSize:
		return nil, failf(txn.ErrInvalidArgument, "the tenant's name has %d bytes, and the limit is %d", len(c.Tenant), keyspace.MaxTenantSize)
	}
	return []byte(c.Tenant), nil
}
