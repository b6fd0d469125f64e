package rpc

import (
	"crypto/tls"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/ordaindb/ordain/txn"
)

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

// A token travels in this entry of a call's metadata, after the scheme and a space.
const (
	TokenHeader = "authorization"
	TokenScheme = "Bearer"
)

// Credentials returns config as gRPC takes it. Nil means no TLS.
func Credentials(config *tls.Config) credentials.TransportCredentials {
	if config == nil {
		return insecure.NewCredentials()
	}
	return credentials.NewTLS(config)
}

// CheckAddress refuses what could not be connected to.
func CheckAddress(address string) error {
	_, port, err := net.SplitHostPort(address)
	number, _ := strconv.Atoi(port)
	if err != nil || number < 1 || number > 65535 || strings.ContainsFunc(address, func(r rune) bool { return r <= ' ' || r > '~' || r == '/' }) {
		return &txn.Error{Reason: txn.ErrInvalidArgument, Message: fmt.Sprintf("%q is not a host and port, such as 127.0.0.1:7450", address)}
	}
	return nil
}
