package access

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"github.com/ordaindb/ordain/txn"
)

// Load reads the credential at path, which must have at least the given role.
// The result serves both to connect and to listen.
func Load(path string, least Role) (*tls.Config, error) {
	config, err := load(path, least)
	if err != nil {
		return nil, &txn.Error{Reason: txn.ErrInvalidArgument, Cause: err,
			Message: fmt.Sprintf("%s is not a usable credential: %v; `ordain certs` makes one", path, err)}
	}
	return config, nil
}

// LoadAuthority reads an authority's certificate, for a caller that has a token
// in place of a certificate of its own.
func LoadAuthority(path string) (*tls.Config, error) {
	trusted := x509.NewCertPool()
	data, err := os.ReadFile(path)
	if err == nil && !trusted.AppendCertsFromPEM(data) {
		err = errors.New("it holds no certificate")
	}
	if err != nil {
		return nil, &txn.Error{Reason: txn.ErrInvalidArgument, Cause: err,
			Message: fmt.Sprintf("%s is not the ca.crt that `ordain certs` makes: %v", path, err)}
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: trusted}, nil
}

func load(path string, least Role) (*tls.Config, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(data, data)
	if err != nil {
		return nil, err
	}
	last := len(pair.Certificate) - 1
	root, err := x509.ParseCertificate(pair.Certificate[last])
	if err != nil || last == 0 {
		return nil, errors.New("it must hold its own certificate first, and that of the authority last")
	}
	trusted := x509.NewCertPool()
	trusted.AddCert(root)
	// An expired certificate is better found here than at every handshake.
	if _, err := pair.Leaf.Verify(x509.VerifyOptions{Roots: trusted, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}}); err != nil {
		return nil, err
	}
	if role := Holder(pair.Leaf).Role; role < least {
		return nil, fmt.Errorf("it has the role %s, and this needs the role %s", role, least)
	}
	pair.Certificate = pair.Certificate[:1]
	return &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{pair}, RootCAs: trusted, ClientCAs: trusted}, nil
}
