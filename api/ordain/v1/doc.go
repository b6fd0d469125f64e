// Package ordainv1 is the code generated from ordain.proto, which is the
// reference for the gRPC API. Go programs are better served by package client.
//
// After a change to ordain.proto, run "go generate ./api/...".
package ordainv1

//go:generate go run -C ../../generate .
