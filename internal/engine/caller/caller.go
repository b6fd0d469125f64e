// Package caller carries, in a context, on whose behalf a call is made.
package caller

import (
	"context"

	"github.com/ordaindb/ordain/internal/engine/errs"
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

type key struct{}

// With returns a context in which every call is the caller's, and reaches that
// tenant's keys alone.
func With(ctx context.Context, c Caller) context.Context { return context.WithValue(ctx, key{}, c) }

// Of returns what With put in ctx.
func Of(ctx context.Context) Caller {
	c, _ := ctx.Value(key{}).(Caller)
	return c
}

// StoredTenant returns the tenant as stored keys have it.
func (c Caller) StoredTenant() ([]byte, error) {
	switch {
	case c.Tenant == "":
		return nil, nil
	case len(c.Tenant) > keyspace.MaxTenantSize:
		return nil, errs.Newf(txn.ErrInvalidArgument, "the tenant's name has %d bytes, and the limit is %d", len(c.Tenant), keyspace.MaxTenantSize)
	}
	return []byte(c.Tenant), nil
}
