package server

import (
	"cmp"
	"log/slog"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/peer"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

// Member places a node in a cluster. Addresses are a host and a port, and a
// node's address must be spelled the same everywhere.
type Member struct {
	// Address is where the other nodes and the clients reach this one.
	Address string
	// Peers are the nodes that an initialisation here makes a cluster of. Once
	// a node is a member, it knows the others from its directory.
	Peers []string
}

// NewMember opens the node of a cluster in dir, and returns its server and its
// way into the whole database. With an empty directory it waits to be
// initialised or added. The caller closes the database, after Stop.
func NewMember(dir string, engine ordain.Options, m Member, o Options) (*Server, *ordain.DB, error) {
	if o.Tokens != nil && o.TLS == nil {
		return nil, nil, invalid("a cluster that takes tokens needs TLS, since nodes know each other by their credentials")
	}
	for _, address := range append([]string{m.Address}, m.Peers...) {
		if err := rpc.CheckAddress(address); err != nil {
			return nil, nil, err
		}
	}
	peers := peer.New(m.Address, rpc.Credentials(o.TLS), cmp.Or(engine.Logger, slog.New(slog.DiscardHandler)))
	n, err := node.Open(dir, node.Options{Settings: node.Settings(engine), Network: peers, Address: m.Address, Peers: m.Peers})
	if err != nil {
		peers.Close()
		return nil, nil, err
	}
	db := node.Wrap(new(ordain.DB), n)
	return newServer(db, peers, o), db, nil
}
