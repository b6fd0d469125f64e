// Package ordainv1 is the code generated from the .proto files, which are the
// reference for the gRPC API. Go programs are better served by package client.
//
// After a change to one of them, run "go generate ./api/...".
package ordainv1

//go:generate go run -C ../../generate .
