// Package relay stands between a gRPC client and its server in tests, on
// loopback, and loses replies on demand. Requests always get through.
//
// Each connection has two goroutines, which end when the test does. A Relay's
// settings are atomic and may change at any time.
package relay
