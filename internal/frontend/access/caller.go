package access

import (
	"crypto/x509"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// Role says what a caller may do. Each includes those below it.
type Role int

const (
	// Nobody has shown no credential that is worth anything.
	Nobody Role = iota
	// Reader reads its tenant's data.
	Reader
	// Client also writes it.
	Client
	// Admin also changes the cluster and takes backups.
	Admin
	// Node also sends frames to its peers.
	Node
)

var roleNames = []string{Nobody: "nobody", Reader: "reader", Client: "client", Admin: "admin", Node: "node"}

func (r Role) String() string { return roleNames[r] }

// parseRole returns Nobody for an unknown name.
func parseRole(name string) Role { return max(Nobody, Role(slices.Index(roleNames, name))) }

// Caller is the identity behind a call.
type Caller struct {
	Role Role
	Name string
	// Tenant is empty for the default tenant.
	Tenant string
}

var tenantName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// check refuses an identity that must not be issued, or honoured.
func (c Caller) check() error {
	switch {
	case c.Tenant == "":
	case !tenantName.MatchString(c.Tenant):
		return fmt.Errorf("the tenant %.80q is not a name of up to 64 letters, digits, '.', '_' and '-'", c.Tenant)
	case c.Role > Client:
		return fmt.Errorf("the role %s has access to every tenant's keys, so it cannot be limited to one tenant", c.Role)
	}
	return nil
}

// Holder returns the identity in a certificate, which must have been verified.
func Holder(c *x509.Certificate) Caller {
	// Several organizations make a name that check refuses.
	caller := Caller{Name: c.Subject.CommonName, Tenant: strings.Join(c.Subject.Organization, " ")}
	if units := c.Subject.OrganizationalUnit; len(units) == 1 {
		caller.Role = parseRole(units[0])
	}
	if caller.check() != nil {
		return Caller{}
	}
	return caller
}
