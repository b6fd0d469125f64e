package access

import (
	"context"
	"crypto/x509"
	"slices"
)

// Role says what a caller may do. Each includes those below it.
type Role int

const (
	// Nobody has shown no credential that is worth anything.
	Nobody Role = iota
	// Client reads and writes data.
	Client
	// Admin also changes the cluster and takes backups.
	Admin
	// Node also sends frames to its peers.
	Node
)

var roleNames = []string{Nobody: "nobody", Client: "client", Admin: "admin", Node: "node"}

func (r Role) String() string { return roleNames[r] }

// Caller is the identity behind a call.
type Caller struct {
	Role Role
	Name string
}

// Holder returns the identity in a certificate, which must have been verified.
func Holder(c *x509.Certificate) Caller {
	caller := Caller{Name: c.Subject.CommonName}
	if units := c.Subject.OrganizationalUnit; len(units) == 1 {
		caller.Role = max(Nobody, Role(slices.Index(roleNames, units[0])))
	}
	return caller
}

type callerKey struct{}

// WithCaller returns a context that carries c.
func WithCaller(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// CallerOf returns the caller that ctx carries, or one with the role Nobody.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}
