// Package access says who a caller is: it issues and checks credentials and
// tokens.
//
// A credential is one PEM file: a certificate, its private key, and the
// certificate of the cluster's authority, which is all that its holder trusts.
// The certificate's organizational unit is its role, its organization its
// tenant, and its common name the holder's name.
//
// A token is a random secret. A server knows only its hash, from a file.
package access
