package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

const defaultAddr = "127.0.0.1:7450"

// database is what ordain.DB and client.Client have in common.
type database interface {
	Exec(context.Context, *txn.Txn) (txn.Result, error)
	Read(context.Context, string, txn.ReadOptions) (txn.Item, error)
	Scan(context.Context, txn.Range) iter.Seq2[txn.Item, error]
	Explain(context.Context, *txn.Txn) (txn.Plan, error)
	Status(context.Context) (ordain.Status, error)
	Checkpoint(context.Context) error
	Finalize(context.Context) error
	Close() error
}

// intent says how a command opens the database that --dir names.
type intent int

const (
	// reading changes no file.
	reading intent = iota
	// inspecting opens it as a server would, or as reading does if it may not.
	inspecting
	// maintaining may change it.
	maintaining
	// writing may also create it.
	writing
)

// procedures are those that this program can run.
var procedures = bench.Procedures()

// target holds the flags that say which database a command works on, and how.
type target struct {
	flags                        *pflag.FlagSet
	addr, dir                    string
	credential, authority, token string
	timeout                      time.Duration
	json                         bool
	id                           string
	engine                       ordain.Options
}

func (t *target) register(cmd *cobra.Command) {
	t.registerRemote(cmd, 10*time.Second)
	t.registerDir()
}

func (t *target) registerDir() {
	t.flags.StringVar(&t.dir, "dir", "", "open the database in this directory, in place of a server")
}

// registerRemote is register for a command that needs a server.
func (t *target) registerRemote(cmd *cobra.Command, timeout time.Duration) {
	t.flags = cmd.Flags()
	t.flags.StringVar(&t.addr, "addr", "", "addresses of the database's nodes, separated by commas (default "+defaultAddr+")")
	t.flags.StringVar(&t.credential, "credential", "", "connect over TLS with this file from 'ordain certs'")
	t.flags.StringVar(&t.token, "token", "", "a token from 'ordain token'; ORDAIN_TOKEN keeps it out of the process list")
	t.flags.StringVar(&t.authority, "ca", "", "connect over TLS with a token, trusting this ca.crt from 'ordain certs'")
	durationVar(t.flags, &t.timeout, "timeout", timeout, "give up after this long without an answer")
	t.flags.BoolVar(&t.json, "json", false, "print JSON")
}

func (t *target) registerID() {
	bytesVar(t.flags, &t.id, "id", "idempotency key: for 24 hours, a repeat has no effect (default random)")
}

// choose leaves at most one of addr and dir. A flag outranks a variable.
func (t *target) choose() error {
	addrGiven, dirGiven := t.flags.Changed("addr"), t.flags.Changed("dir")
	switch {
	case addrGiven && t.addr == "", dirGiven && t.dir == "":
		// An unset shell variable must not send a write to the default server.
		return errors.New("--addr and --dir cannot be empty")
	case t.addr == "" || t.dir == "":
	case addrGiven == dirGiven:
		return errors.New("give --addr or --dir (ORDAIN_ADDR or ORDAIN_DIR), not both")
	case addrGiven:
		t.dir = ""
	default:
		t.addr = ""
	}
	return nil
}

func (t *target) open(i intent) (database, error) {
	if err := t.choose(); err != nil {
		return nil, err
	}
	if t.dir == "" {
		return t.dial()
	}
	if t.token != "" {
		return nil, errors.New("--dir opens the default tenant's keys, so it takes no --token (ORDAIN_TOKEN)")
	}
	_, err := os.Stat(filepath.Join(t.dir, "wal"))
	absent := errors.Is(err, fs.ErrNotExist)
	o := t.engine
	o.Procedures = procedures
	o.Logger = slog.New(noteHandler{})
	// A read-only open makes no database, and says why there is none.
	o.ReadOnly = i == reading || absent && i != writing
	db, err := ordain.Open(t.dir, o)
	unwritable := errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)
	if i == inspecting && unwritable {
		return t.open(reading)
	}
	return db, err
}

func (t *target) dial() (c *client.Client, err error) {
	o := client.Options{Token: strings.TrimSpace(t.token)}
	switch {
	case o.Token == "" && t.flags.Changed("token"):
		// An unset shell variable must not lead to the default tenant's keys.
		err = errors.New("--token cannot be empty")
	case t.credential != "":
		if t.flags.Changed("credential") && !t.flags.Changed("token") {
			o.Token = "" // A flag outranks a variable.
		}
		o.TLS, err = client.LoadCredential(t.credential)
	case t.authority != "":
		o.TLS, err = client.LoadAuthority(t.authority)
	}
	if err != nil {
		return nil, err
	}
	addrs := splitAddresses(cmp.Or(t.addr, defaultAddr))
	// Whoever gives a timeout has said how long to wait for a server to start.
	if !t.flags.Changed("timeout") && os.Getenv(variableOf("timeout")) == "" {
		if err := awaitServer(addrs); err != nil {
			return nil, err
		}
	}
	return client.Dial(addrs, o)
}

func splitAddresses(list string) []string {
	if list == "" {
		return nil
	}
	return strings.Split(strings.ReplaceAll(list, " ", ""), ",")
}

// use runs work on the database. Opening it, which may mean recovery, does not
// count against the timeout.
func (t *target) use(i intent, work func(database) error) error {
	db, err := t.open(i)
	if err != nil {
		return err
	}
	err = work(db)
	if failure := db.Close(); failure != nil && err == nil {
		// Whatever work wrote is durable, so no exit code may deny it.
		return &txn.Error{Reason: txn.ErrStorageFailure, Message: "the command succeeded, but closing failed: " + failure.Error()}
	}
	return err
}

// ask is use for one request that needs no id.
func (t *target) ask(ctx context.Context, i intent, request func(context.Context, database) error) error {
	return t.use(i, func(db database) error {
		ctx, cancel := context.WithTimeout(ctx, t.timeout)
		defer cancel()
		return request(ctx, db)
	})
}

// exec runs x and prints its result. A write always has an id, so that one of
// unknown outcome can be repeated safely, even after an interrupt.
func (t *target) exec(ctx context.Context, x *txn.Txn) error {
	writes, err := program.Check(x.Encoded())
	if err != nil {
		return err
	}
	if x.WithID(t.id); writes && t.id == "" {
		x.WithID(rand.Text())
	}
	i := reading
	if writes {
		i = writing
	}
	return t.use(i, func(db database) error {
		ctx, stop := interruptible(ctx)
		ctx, cancel := context.WithTimeout(ctx, t.timeout)
		result, err := db.Exec(ctx, x)
		cancel()
		stop()
		if failure, failed := errors.AsType[*txn.Error](err); failed {
			for _, part := range failure.Parts {
				err = fmt.Errorf("%w\n%s", err, describePart(part))
			}
		}
		if class := txn.ClassOf(err); writes && (class == txn.Unknown || class == txn.Damaged) {
			id := literalOf(t.flags).encode(x.ID())
			err = fmt.Errorf("%w\nTo learn the outcome without a second effect, repeat the command with --id %s", err, id)
			return repeatable{error: err, id: id}
		}
		if err != nil {
			return err
		}
		return printResult(result, t.json)
	})
}
