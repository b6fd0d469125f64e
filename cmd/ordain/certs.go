package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/internal/frontend/access"
)

const (
	authorityFile    = "ca.crt"
	authorityKeyFile = "ca.key"
)

// holderName is what can be both a host name and part of a file name.
var holderName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$`)

func certsCommand() *cobra.Command {
	var dir string
	var f tenantFlags
	var lifetime time.Duration
	var nodes, admins, clients []string
	cmd := &cobra.Command{
		Use:   "certs",
		Short: "Make credentials for nodes, administrators and clients",
		Long: `Make credentials for TLS. Each is one file, to be given with --credential.

The first run makes the cluster's certificate authority, ca.crt and ca.key. It also
makes node.pem (for loopback), admin.pem and client.pem, except for a role whose
flag gives names. Later runs add credentials from the same authority. No file is
ever replaced.

Whoever has ca.key can make any credential. No node needs it.`,
		Example: `  ordain certs
  ordain certs --node db1.example.com,db2.example.com,10.0.0.3
  ordain certs --client billing
  ordain certs --client reports --tenant acme --read-only`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			made, err := makeCredentials(dir, map[access.Role][]string{access.Node: nodes, access.Admin: admins, access.Client: clients}, &f, lifetime)
			if err != nil {
				return err
			}
			out := newOutput()
			if jsonOnCommandLine(cmd) {
				out.json(map[string][]string{"files": made})
			} else {
				out.printf("%s\n", strings.Join(made, "\n"))
			}
			return out.finish()
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&dir, "certs", "ordain-certs", "the directory of the authority and its credentials")
	flags.StringSliceVar(&nodes, "node", nil, "host names or IP addresses of nodes, as the others reach them")
	flags.StringSliceVar(&admins, "admin", nil, "names of administrators")
	flags.StringSliceVar(&clients, "client", nil, "names of clients")
	f.register(flags)
	durationVar(flags, &lifetime, "lifetime", 5*365*24*time.Hour, "how long the credentials are valid")
	return cmd
}

type newFile struct {
	name string
	data []byte
	mode fs.FileMode
}

func makeCredentials(dir string, names map[access.Role][]string, f *tenantFlags, lifetime time.Duration) ([]string, error) {
	authority, files, err := openAuthority(dir)
	if err != nil {
		return nil, err
	}
	first := len(files) > 0
	for _, role := range []access.Role{access.Node, access.Admin, access.Client} {
		holders, err := holdersOf(role, names[role], first)
		if err != nil {
			return nil, err
		}
		for _, h := range holders {
			// A first run makes the other roles' credentials unasked.
			if role == access.Client || len(names[role]) > 0 {
				if err := f.confine(&h.Caller); err != nil {
					return nil, err
				}
			}
			credential, err := authority.Issue(h.Caller, lifetime)
			if err != nil {
				return nil, err
			}
			files = append(files, newFile{h.file, credential, 0o600})
		}
	}
	if len(files) == 0 {
		return nil, fmt.Errorf("%s has an authority already; name the credentials to add with --node, --admin or --client", dir)
	}
	return createFiles(dir, files)
}

type holder struct {
	access.Caller
	file string
}

func holdersOf(role access.Role, names []string, first bool) (holders []holder, err error) {
	if len(names) == 0 && first {
		name := role.String()
		if role == access.Node {
			name = "localhost"
		}
		return []holder{{access.Caller{Role: role, Name: name}, role.String() + ".pem"}}, nil
	}
	for _, name := range names {
		name = strings.TrimSpace(name)
		// The list of --peers will do, though a certificate names no port.
		if host, _, err := net.SplitHostPort(name); err == nil && role == access.Node {
			name = host
		}
		if !holderName.MatchString(name) && net.ParseIP(name) == nil {
			return nil, fmt.Errorf("--%s: %q is neither an IP address nor a name of letters, digits, '.', '_' and '-'", role, name)
		}
		if h := (holder{access.Caller{Role: role, Name: name}, fmt.Sprintf("%s-%s.pem", role, name)}); !slices.Contains(holders, h) {
			holders = append(holders, h)
		}
	}
	return holders, nil
}

// openAuthority returns the authority in dir, or a new one and its files.
func openAuthority(dir string) (*access.Authority, []newFile, error) {
	var files []newFile
	certificate, noCertificate := os.ReadFile(filepath.Join(dir, authorityFile))
	key, noKey := os.ReadFile(filepath.Join(dir, authorityKeyFile))
	err := errors.Join(noCertificate, noKey)
	if errors.Is(noCertificate, fs.ErrNotExist) && errors.Is(noKey, fs.ErrNotExist) {
		certificate, key, err = access.NewAuthority()
		files = []newFile{{authorityFile, certificate, 0o644}, {authorityKeyFile, key, 0o600}}
	}
	var authority *access.Authority
	if err == nil {
		authority, err = access.ParseAuthority(certificate, key)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("the authority in %s cannot be used: %w", dir, err)
	}
	return authority, files, nil
}

// createFiles makes all the files or none, and returns their paths.
func createFiles(dir string, files []newFile) ([]string, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	var made []string
	for _, file := range files {
		path := filepath.Join(dir, file.name)
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, file.mode)
		if err == nil {
			made = append(made, path)
			_, err = f.Write(file.data)
			err = errors.Join(err, f.Sync(), f.Close())
		}
		if err != nil {
			for _, path := range made {
				err = errors.Join(err, os.Remove(path))
			}
			return nil, fmt.Errorf("no credential was made: %w", err)
		}
	}
	return made, nil
}
