package main

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/ordaindb/ordain/txn"
)

const (
	// startGrace is enough for a server that a script has just started to listen.
	startGrace = 2 * time.Second
	// knockTimeout ends an attempt that is neither accepted nor refused.
	knockTimeout = 250 * time.Millisecond
	knockPause   = 20 * time.Millisecond
)

// awaitServer fails if it is certain that no server is at any of the addresses.
// The client would keep trying, which suits a program but not a person.
func awaitServer(addrs []string) error {
	for start := time.Now(); ; time.Sleep(knockPause) {
		var causes []string
		for _, addr := range addrs {
			cause := whyAbsent(addr)
			if cause == "" {
				return nil
			}
			causes = append(causes, cause)
		}
		if time.Since(start) >= startGrace {
			return &txn.Error{Reason: txn.ErrUnavailable, Message: strings.Join(causes, ", ") +
				": start a server with 'ordain serve', name another with --addr, or wait for it with --timeout"}
		}
	}
}

// whyAbsent returns "" if a server may be at addr.
func whyAbsent(addr string) string {
	conn, err := net.DialTimeout("tcp", addr, knockTimeout)
	if err == nil {
		_ = conn.Close() // Nothing was sent.
		return ""
	}
	if lookup, failed := errors.AsType[*net.DNSError](err); failed && lookup.IsNotFound {
		return fmt.Sprintf("no host is called %s", lookup.Name)
	}
	return when(errors.Is(err, syscall.ECONNREFUSED), "no server listens at "+addr)
}
