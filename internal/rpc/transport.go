package rpc

import "time"

// Settings on which both ends of a connection agree.
const (
	// The windows are fixed. That bounds what an unread stream can buffer, and
	// spares the ping with which gRPC would measure the link at every batch.
	StreamWindow     = 1 << 20
	ConnectionWindow = 4 << 20

	// BatchSize is the number of bytes at which a batch is closed. A larger
	// transaction or reply travels alone.
	BatchSize = 256 << 10

	// MaxInFlight is the most calls that a pipeline leaves unanswered.
	MaxInFlight = 4096

	// PingInterval is the silence after which a client probes the server. It is
	// the least that gRPC allows.
	PingInterval = 10 * time.Second
)
