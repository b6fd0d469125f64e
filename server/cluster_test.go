package server

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/testing/relay"
	"github.com/ordaindb/ordain/txn"
)

// startCluster returns the addresses of a new cluster with a node on each listener.
func startCluster(t *testing.T, listeners ...net.Listener) (addrs []string) {
	for _, listener := range listeners {
		addrs = append(addrs, listener.Addr().String())
	}
	for i, listener := range listeners {
		s, db, err := NewMember(t.TempDir(), ordain.Options{Memory: 64 << 20}, Member{Address: addrs[i], Peers: addrs}, Options{})
		must(0, err)
		t.Cleanup(func() { db.Close() })
		serveOn(t, s, listener)
	}
	must(0, dialClient(t, addrs[0]).InitCluster(minute(t), client.InitOptions{}))
	return addrs
}

func loopback() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

func TestPeersOfBothAddressFamiliesFormACluster(t *testing.T) {
	t.Parallel()
	other, err := net.Listen("tcp", "[::1]:0")
	if err != nil {
		// A machine with no IPv6 still has a second address to connect from.
		other = must(net.Listen("tcp", "127.0.0.2:0"))
	}
	for _, addr := range startCluster(t, other, loopback()) {
		must(0, dialClient(t, addr).Put(minute(t), "k", nil))
	}
}

func TestAScanGoesOnAtAnotherNodeAtItsTimestamp(t *testing.T) {
	t.Parallel()
	const rows = 40
	addrs, ctx := startCluster(t, loopback(), loopback()), minute(t)
	writer := dialClient(t, addrs...)
	key := func(i int) string { return fmt.Sprintf("%02d", i) }
	for i := range rows {
		must(0, writer.Put(ctx, key(i), make([]byte, 128<<10)))
	}
	for _, c := range []struct {
		r    txn.Range
		fail func(*relay.Relay)
	}{
		{txn.Range{Limit: rows - 2}, func(r *relay.Relay) { r.Cuts.Store(1 << 30) }},
		{txn.Range{Reverse: true}, func(r *relay.Relay) { r.Silent.Store(true) }},
	} {
		var got, want []string
		for item, err := range writer.Scan(ctx, c.r) {
			want = append(want, fmt.Sprint(must(item, err).Key, "@", item.Timestamp))
		}
		first := relay.Start(t, addrs[0])
		for item, err := range dialClient(t, first.Addr, addrs[1]).Scan(ctx, c.r) {
			if got = append(got, fmt.Sprint(must(item, err).Key, "@", item.Timestamp)); len(got) == 1 {
				c.fail(first)
				must(0, writer.Put(ctx, key(rows/2), nil))
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v gave %v, want %v", c.r, got, want)
		}
	}
}
