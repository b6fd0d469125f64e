package access

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"
)

const (
	authorityLifetime = 20 * 365 * 24 * time.Hour
	// backdating lets a machine whose clock is behind accept a new certificate.
	backdating = 24 * time.Hour
)

// Authority issues the credentials of one cluster.
type Authority struct {
	certificate *x509.Certificate
	key         crypto.PrivateKey
}

// NewAuthority returns the certificate and the private key of a new authority,
// in PEM.
func NewAuthority() (certificate, key []byte, err error) {
	return create(&x509.Certificate{
		// A name of its own tells two clusters' authorities apart in errors.
		Subject:  pkix.Name{CommonName: "Ordain authority " + rand.Text()[:8]},
		NotAfter: time.Now().Add(authorityLifetime),
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, MaxPathLenZero: true,
	}, nil)
}

// ParseAuthority reads what NewAuthority returned.
func ParseAuthority(certificate, key []byte) (*Authority, error) {
	pair, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		return nil, err
	}
	if !pair.Leaf.IsCA {
		return nil, errors.New("the certificate does not belong to a certificate authority")
	}
	return &Authority{pair.Leaf, pair.PrivateKey}, nil
}

// Issue returns a credential. A node's name is its host, and its credential is
// also good for loopback. No other role can act as a server.
func (a *Authority) Issue(holder Caller, lifetime time.Duration) ([]byte, error) {
	if err := holder.check(); err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: holder.Name, OrganizationalUnit: []string{holder.Role.String()}},
		NotAfter: time.Now().Add(lifetime),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if template.NotAfter.After(a.certificate.NotAfter) {
		return nil, fmt.Errorf("the credential would outlive its certificate authority, which expires on %s: give a shorter --lifetime", a.certificate.NotAfter.Format(time.DateOnly))
	}
	if holder.Tenant != "" {
		template.Subject.Organization = []string{holder.Tenant}
	}
	if holder.Role == Node {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
		for _, host := range slices.Compact([]string{holder.Name, "127.0.0.1", "::1", "localhost"}) {
			if ip := net.ParseIP(host); ip != nil {
				template.IPAddresses = append(template.IPAddresses, ip)
			} else {
				template.DNSNames = append(template.DNSNames, host)
			}
		}
	}
	certificate, key, err := create(template, a)
	return slices.Concat(certificate, encode("CERTIFICATE", a.certificate.Raw), key), err
}

// create makes a key and its certificate, which signs itself if issuer is nil.
func create(template *x509.Certificate, issuer *Authority) (certificate, key []byte, err error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	if issuer == nil {
		issuer = &Authority{template, private}
	}
	template.NotBefore, template.BasicConstraintsValid = time.Now().Add(-backdating), true
	if certificate, err = x509.CreateCertificate(rand.Reader, template, issuer.certificate, private.Public(), issuer.key); err != nil {
		return nil, nil, err
	}
	key, err = x509.MarshalPKCS8PrivateKey(private)
	return encode("CERTIFICATE", certificate), encode("PRIVATE KEY", key), err
}

func encode(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}
