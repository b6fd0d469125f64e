// Package rpc converts between the messages of the gRPC API and the values of
// package txn. The server and the client share it, so that each conversion
// stands beside its inverse.
//
// Conversions share byte slices with their argument. The package has no state
// but a cache of the layouts of messages.
package rpc
