package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"

	"google.golang.org/grpc/status"

	"github.com/ordaindb/ordain/txn"
)

// connect keeps the outcome, since gRPC passes on only the text of a failure.
func (c *Client) connect(ctx context.Context, n *node) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", n.addr)
	c.mu.Lock()
	defer c.mu.Unlock()
	n.unreachable = err
	return conn, err
}

// noServer needs c.mu. If no node can be connected to, it says why and what to do.
func (c *Client) noServer() string {
	var causes []string
	for _, n := range c.nodes {
		if !n.trusted() {
			continue
		}
		if n.unreachable == nil {
			return ""
		}
		causes = append(causes, fmt.Sprintf("%s (%s)", n.addr, connectFailure(n.unreachable)))
	}
	return "no server answers at " + strings.Join(causes, ", ") + ". Next: start one with `ordain serve`, or check the address"
}

// connectFailure leaves out the address and the system call.
func connectFailure(err error) string {
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return lookup.Err
	}
	if call, ok := errors.AsType[*os.SyscallError](err); ok {
		return call.Err.Error()
	}
	if operation, ok := errors.AsType[*net.OpError](err); ok {
		return operation.Err.Error()
	}
	return err.Error()
}

// plainText is the message of a failure, without what gRPC wraps it in.
func plainText(err error) string {
	text := status.Convert(err).Message()
	if quoted, found := strings.CutPrefix(text, "connection error: desc = "); found {
		if inner, err := strconv.Unquote(quoted); err == nil {
			text = inner
		}
	}
	return strings.TrimPrefix(strings.TrimPrefix(text, "transport: "), "Error while dialing: ")
}

// gaveUp reports a call that ended without an answer, because of cause. The
// last trouble goes in as text only, or its reason would pass for the call's.
// It takes c.mu if there is any trouble.
func (c *Client) gaveUp(reason txn.Reason, cause, trouble error) *txn.Error {
	message := cause.Error()
	if trouble != nil {
		message = c.explain(message, trouble)
	}
	if reason == txn.ErrOutcomeUnknown {
		message = "the transaction was sent and may take effect: " + message
	}
	return &txn.Error{Reason: reason, Message: message, Cause: cause}
}

func (c *Client) explain(cause string, trouble error) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if noServer := c.noServer(); noServer != "" && !c.closed {
		return noServer
	}
	message := cause + "; last failure: " + plainText(trouble)
	// A server with TLS hangs up on plain text without a word.
	if c.tls == nil && strings.Contains(message, "server preface") {
		message += "; the server may need a credential, or for a token its authority's certificate"
	}
	return message
}
