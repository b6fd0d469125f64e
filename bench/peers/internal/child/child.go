// Package child runs the processes that a benchmark measures, and reads what
// the kernel has counted of them. Nothing stands between them and their
// clients, as the proxies of a cluster with injected faults would.
//
// Each Process has one goroutine, which waits for it. A Process dies with this
// one.
package child

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/ordaindb/ordain/txn"
)

const (
	startTimeout = 2 * time.Minute
	stopTimeout  = 20 * time.Second
	logTail      = 4 << 10
)

// Process is a child that has been started.
type Process struct {
	cmd     *exec.Cmd
	log     string
	exited  chan struct{}
	stopped bool
}

// Start runs cmd. What it prints goes to the file log, unless cmd says otherwise.
// cmd.Env is added to this process's environment, less its settings for Ordain.
func Start(cmd *exec.Cmd, log string) (*Process, error) {
	file, err := os.Create(log)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if cmd.Stderr = file; cmd.Stdout == nil {
		cmd.Stdout = file
	}
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "ORDAIN_") })
	cmd.Env = append(inherited, cmd.Env...)
	tie(cmd)
	p, started := &Process{cmd: cmd, log: log, exited: make(chan struct{})}, make(chan error)
	go p.supervise(started)
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// supervise keeps its thread, since the child is tied to that.
func (p *Process) supervise(started chan<- error) {
	runtime.LockOSThread()
	defer close(p.exited)
	if err := p.cmd.Start(); err != nil {
		started <- err
		return
	}
	close(started)
	_ = p.cmd.Wait() // ProcessState has the result.
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal sends s.
func (p *Process) Signal(s os.Signal) error { return p.cmd.Process.Signal(s) }

// Await polls until ready returns nil, and fails if the process ends first.
func (p *Process) Await(ctx context.Context, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for {
		attempt, cancel := context.WithTimeout(ctx, 5*time.Second)
		err := ready(attempt)
		cancel()
		if err == nil {
			return nil
		}
		select {
		case <-time.After(2 * time.Millisecond):
		case <-p.exited:
			return p.failure("has ended (" + p.cmd.ProcessState.String() + ")")
		case <-ctx.Done():
			return p.failure("is not ready (" + err.Error() + ")")
		}
	}
}

// AwaitListening waits until the process accepts connections at address. A
// client that tried earlier would back off.
func (p *Process) AwaitListening(ctx context.Context, address string) error {
	return p.Await(ctx, func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// Stop sends s and waits for the process to end, killing it if that takes long.
// It is an error if the process had failed by itself. A second call does nothing.
func (p *Process) Stop(s os.Signal) error {
	if p.stopped {
		return nil
	}
	if p.stopped = true; errors.Is(p.Signal(s), os.ErrProcessDone) {
		if <-p.exited; !p.cmd.ProcessState.Success() {
			return p.failure("has ended (" + p.cmd.ProcessState.String() + ")")
		}
	}
	return p.Wait(stopTimeout)
}

// Wait waits for the process to end, and kills it after limit.
func (p *Process) Wait(limit time.Duration) error {
	select {
	case <-p.exited:
		return nil
	case <-time.After(limit):
		_ = p.cmd.Process.Kill() // It may have ended just now.
		<-p.exited
		return p.failure("did not stop, and was killed")
	}
}

// Log returns the end of what the process has printed.
func (p *Process) Log() string {
	log, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return strings.TrimSpace(string(log[max(0, len(log)-logTail):]))
}

func (p *Process) failure(what string) error {
	return &txn.Error{Reason: txn.ErrUnavailable, Message: fmt.Sprintf("%s %s:\n%s", p.cmd.Path, what, p.Log())}
}

// FreeAddresses returns different loopback addresses that were free just now.
func FreeAddresses(count int) (addresses []string, err error) {
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses, nil
}
