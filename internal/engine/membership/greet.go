package membership

import (
	"context"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

const (
	// A node is greeted helloRounds times, helloInterval apart, before it counts as unreachable.
	helloRounds   = 3
	helloInterval = 1500 * time.Millisecond
)

// greeting is what a node that need not be a member says of itself.
type greeting struct {
	// token names its directory, and used says that this holds a database.
	token  uint64
	used   bool
	newest format.Version
}

// awaitedGreeting is filled in, and then answered is closed.
type awaitedGreeting struct {
	greeting
	answered chan struct{}
}

// ReceiveHello answers the body of a frame.Hello. The first release neither sends
// a version after the number nor accepts one in the reply.
func (a *Admin) ReceiveHello(l *nodestate.Layout, address string, in *wire.Reader) {
	reply := frame.Begin(l, 0, frame.HelloReply, 18)
	reply = wire.Fixed(reply, in.Fixed())
	reply = wire.Bool(reply, l.Map != nil)
	reply = wire.Fixed(reply, a.config.Token)
	if asksForVersion := in.Len() > 0; asksForVersion {
		reply = append(reply, byte(format.Newest))
	}
	if in.Err() == nil {
		a.gossip.config.Peers.Network.Send(address, reply)
	}
}

// ReceiveHelloReply takes the body of a frame.HelloReply.
func (a *Admin) ReceiveHelloReply(in *wire.Reader) {
	id := in.Fixed()
	g := greeting{used: in.Bool(), token: in.Fixed(), newest: format.V1}
	if in.Len() > 0 {
		g.newest = format.Version(in.Byte())
	}
	if in.Err() != nil {
		return
	}
	if entry, found := a.greetings.LoadAndDelete(id); found {
		awaited := entry.(*awaitedGreeting)
		awaited.greeting = g
		close(awaited.answered)
	}
}

func (a *Admin) greet(ctx context.Context, address string) (greeting, error) {
	id, awaited := a.state.NewID(), &awaitedGreeting{answered: make(chan struct{})}
	a.greetings.Store(id, awaited)
	defer a.greetings.Delete(id)
	for round := 0; round < helloRounds && ctx.Err() == nil; round++ {
		if a.state.Closing.Load() {
			return greeting{}, errs.Closed()
		}
		hello := wire.Fixed(frame.Begin(a.state.Layout(), 0, frame.Hello, 9), id)
		a.gossip.config.Peers.Network.Send(address, append(hello, byte(format.Newest)))
		roundOver, endRound := context.WithCancel(ctx)
		stop := a.state.Runtime.After(helloInterval, endRound)
		answered := a.state.Runtime.Await(awaited.answered, roundOver.Done())
		stop()
		endRound()
		if answered {
			return awaited.greeting, nil
		}
	}
	return greeting{}, errs.Because(ctx.Err(), errs.Newf(txn.ErrUnavailable, "no node answers at %s: start it there with `ordain serve --peers`, "+
		"and with a --credential from this cluster's authority if this node has one", address))
}

// greetEmpty fails unless each address has a node of its own, with no database.
func (a *Admin) greetEmpty(ctx context.Context, addresses []string) (all []greeting, err error) {
	for _, address := range addresses {
		g, err := a.greet(ctx, address)
		switch {
		case err != nil:
			return nil, err
		case g.token == a.config.Token || slices.ContainsFunc(all, func(other greeting) bool { return other.token == g.token }):
			return nil, errs.Newf(txn.ErrInvalidArgument, "%s is another address of a node that is among the peers already", address)
		case g.used:
			return nil, errs.Newf(txn.ErrInvalidArgument, "the node at %s already holds a database: run `ordain cluster init` there to keep it, "+
				"or `ordain cluster add` there if this node is to join its cluster", address)
		}
		all = append(all, g)
	}
	return all, nil
}
