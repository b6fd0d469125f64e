package rig

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

var listening = regexp.MustCompile(`msg=listening addr=(\S+) `)

// Node is one place in the cluster, whether or not its process runs.
type Node struct {
	// Address is that of its proxy, and Dir its data directory.
	Address, Dir string
	// Binary is the program that the next Start runs, and Flags are added to its "ordain serve".
	Binary string
	Flags  []string
	// Service sends a request to this node and no other, once.
	Service pb.OrdainServiceClient

	cluster *Cluster
	host    netip.Addr
	proxy   *proxy
	conn    *grpc.ClientConn
	// process is nil while the node is meant to be down.
	process *process
}

type process struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

func (n *Node) String() string { return "the node at " + n.Address }

// NewNode makes a place for one more node, and does not start it.
func (c *Cluster) NewNode() (_ *Node, err error) {
	number := len(c.Nodes) + 1
	if number > MaxNodes {
		return nil, fmt.Errorf("a cluster on one machine has at most %d nodes", MaxNodes)
	}
	n := &Node{Dir: filepath.Join(c.Dir, fmt.Sprint("node-", number)), Binary: c.options.Binary, Flags: slices.Clone(c.options.Flags),
		cluster: c, host: netip.AddrFrom4([4]byte{127, 0, 1, byte(number)})}
	if n.proxy, err = c.network.listen(n.host); err != nil {
		return nil, err
	}
	n.Address = n.proxy.listener.Addr().String()
	n.conn, err = grpc.NewClient("passthrough:///"+n.Address,
		grpc.WithTransportCredentials(rpc.Credentials(c.options.Client.TLS)), grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true)),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: pollInterval, Multiplier: 2, MaxDelay: 10 * pollInterval},
			MinConnectTimeout: 500 * pollInterval,
		}))
	if err != nil {
		return nil, err
	}
	n.Service = pb.NewOrdainServiceClient(n.conn)
	c.Nodes = append(c.Nodes, n)
	return n, nil
}

// Start runs the node on whatever its directory holds, and returns once it
// listens. If it exits instead, the error has what it printed.
func (n *Node) Start(ctx context.Context) error {
	if n.process != nil {
		return fmt.Errorf("%s is running already", n)
	}
	before := len(n.Log())
	p, err := n.spawn()
	if err != nil {
		return err
	}
	n.process = p
	var refusal error
	err = Await(ctx, func() error {
		exited, log := p.hasExited(), n.Log()[before:]
		if match := listening.FindStringSubmatch(log); match != nil {
			n.proxy.target.Store(&match[1])
		} else if exited {
			n.process, refusal = nil, fmt.Errorf("%s did not start (%s): %s", n, p.cmd.ProcessState, log)
		} else {
			return fmt.Errorf("%s does not listen", n)
		}
		return nil
	})
	return errors.Join(err, refusal)
}

func (n *Node) spawn() (*process, error) {
	o := &n.cluster.options
	log, err := os.OpenFile(n.Dir+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	args := []string{"serve", "--dir", n.Dir, "--listen", n.host.String() + ":0"}
	if !o.Alone {
		args = append(args, "--advertise", n.Address, "--peers", strings.Join(n.cluster.Addresses(), ","))
	}
	cmd := exec.Command(n.Binary, append(args, n.Flags...)...)
	// The user's settings are for the user's database.
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "ORDAIN_") }), o.Env...)
	cmd.Stderr, cmd.SysProcAttr = log, childAttributes()
	p, started := &process{cmd: cmd, exited: make(chan struct{})}, make(chan error)
	go func() {
		// The kernel kills the child when the thread that started it ends.
		runtime.LockOSThread()
		defer close(p.exited)
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait() // ProcessState has the result.
		}
	}()
	return p, <-started
}

func (p *process) hasExited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Kill ends the node with SIGKILL, if it runs. It is an error if the process had
// ended by itself.
func (n *Node) Kill() error {
	return n.end(context.Background(), syscall.SIGKILL, "signal: killed")
}

// Stop ends the node with SIGTERM, if it runs. It is an error unless it exits
// with code 0 before ctx ends.
func (n *Node) Stop(ctx context.Context) error { return n.end(ctx, syscall.SIGTERM, "exit status 0") }

func (n *Node) end(ctx context.Context, signal os.Signal, want string) error {
	p := n.process
	if p == nil {
		return nil
	}
	early := p.cmd.Process.Signal(signal) != nil
	defer context.AfterFunc(ctx, func() { _ = p.cmd.Process.Kill() })()
	<-p.exited
	n.process = nil
	n.proxy.target.Store(nil)
	if got := p.cmd.ProcessState.String(); got != want || early {
		log := n.Log()
		return fmt.Errorf("%s has ended unexpectedly (%s):\n%s", n, got, log[max(0, len(log)-16<<10):])
	}
	return nil
}

// Pause freezes the process, with its connections open.
func (n *Node) Pause() error { return n.signal(pauseSignal) }

// Resume undoes Pause.
func (n *Node) Resume() error { return n.signal(resumeSignal) }

func (n *Node) signal(s os.Signal) error {
	if n.process == nil {
		return fmt.Errorf("%s is not running", n)
	}
	return n.process.cmd.Process.Signal(s)
}

// Wipe kills the node and deletes its data, as the loss of its disk would.
func (n *Node) Wipe() error { return errors.Join(n.Kill(), os.RemoveAll(n.Dir)) }

// Log returns what the node has printed in all its runs.
func (n *Node) Log() string {
	data, _ := os.ReadFile(n.Dir + ".log") // There is none before the first.
	return string(data)
}

// Status waits for the node's own report.
func (n *Node) Status(ctx context.Context) (status.Report, error) {
	reply, err := n.Service.Status(ctx, &pb.StatusRequest{})
	if err != nil {
		return status.Report{}, fmt.Errorf("%s: %w", n, err)
	}
	return rpc.DecodeReport(reply), nil
}
