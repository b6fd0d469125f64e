package client

import (
	"context"
	"strings"

	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// token is sent with every call, unless it is empty.
type token string

func (t token) check() error {
	if strings.ContainsFunc(string(t), func(r rune) bool { return r <= ' ' || r > '~' }) {
		return newError(txn.ErrInvalidArgument, nil, "the token has a space, a line end or another character that no token has")
	}
	return nil
}

func (t token) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	if t == "" {
		return nil, nil
	}
	return map[string]string{rpc.TokenHeader: rpc.TokenScheme + " " + string(t)}, nil
}

// RequireTransportSecurity is false, since a server on loopback may have no TLS.
func (token) RequireTransportSecurity() bool { return false }
