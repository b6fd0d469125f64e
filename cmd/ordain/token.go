package main

import (
	"errors"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ordaindb/ordain/internal/frontend/access"
)

// tenantFlags say whose keys a new token or client's credential reaches, and how.
type tenantFlags struct {
	flags    *pflag.FlagSet
	tenant   string
	readOnly bool
}

func (f *tenantFlags) register(flags *pflag.FlagSet) {
	f.flags = flags
	flags.StringVar(&f.tenant, "tenant", "", "the tenant whose keys it can use (default: the tenant without a name)")
	flags.BoolVar(&f.readOnly, "read-only", false, "it may read, but not write")
}

// confine applies the flags to a holder.
func (f *tenantFlags) confine(holder *access.Caller) error {
	switch {
	case f.tenant == "" && f.flags.Changed("tenant"):
		return errors.New("--tenant cannot be empty")
	case holder.Role != access.Client && (f.tenant != "" || f.readOnly):
		return errors.New("--tenant and --read-only are for clients only")
	case f.readOnly:
		holder.Role = access.Reader
	}
	holder.Tenant = f.tenant
	return nil
}

func tokenCommand() *cobra.Command {
	var f tenantFlags
	var file string
	var admin bool
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Make a token for a tenant",
		Long: `Print a new token, and add its hash to the file that 'ordain serve --tokens' reads.
The token cannot be shown again. To revoke it, remove its line from the file.

A server notices a change to the file within a second. Every node of a cluster
needs a copy.`,
		Example: `  ordain token --tenant acme
  ordain token --tenant acme --read-only --tokens /etc/ordain/tokens`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			holder := access.Caller{Role: access.Client}
			if admin {
				holder.Role = access.Admin
			}
			if err := f.confine(&holder); err != nil {
				return err
			}
			token, err := access.IssueToken(file, holder)
			if err != nil {
				return err
			}
			out := newOutput()
			if jsonOnCommandLine(cmd) {
				out.json(map[string]string{"token": token})
			} else {
				out.printf("%s\n", token)
			}
			return out.finish()
		},
	}
	f.register(cmd.Flags())
	cmd.Flags().StringVar(&file, "tokens", "ordain-tokens", "the file of tokens")
	cmd.Flags().BoolVar(&admin, "administrator", false, "it may also change the cluster, and back up every tenant")
	return cmd
}
