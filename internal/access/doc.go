// Package access says who a caller is: it issues and loads credentials, and
// carries the caller's identity in a context.
//
// A credential is one PEM file: a certificate, its private key, and the
// certificate of the cluster's authority, which is all that its holder trusts.
// The certificate's organizational unit is its role, and its common name the
// holder's name. The package has no state.
package access
