package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

// postgresSchema leaves room on each page for updates in place. A transfer is
// one call, which locks its rows in order and so cannot deadlock.
const postgresSchema = `
CREATE TABLE accounts (id int PRIMARY KEY, balance bigint NOT NULL) WITH (fillfactor = 70);
CREATE FUNCTION transfer(payer int, payee int, amount bigint) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
	IF payee < payer THEN
		UPDATE accounts SET balance = balance + amount WHERE id = payee;
	END IF;
	UPDATE accounts SET balance = balance - amount WHERE id = payer AND balance >= amount;
	IF NOT FOUND THEN
		UPDATE accounts SET balance = balance - amount WHERE id = payee AND payee < payer;
		RETURN false;
	END IF;
	IF payer < payee THEN
		UPDATE accounts SET balance = balance + amount WHERE id = payee;
	END IF;
	RETURN true;
END $$`

type postgresAccounts struct {
	url string
	// conns has one for each client.
	conns []*pgx.Conn
}

// findPostgres returns the directory of the server's programs.
func findPostgres() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(path), nil
	}
	if paths, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(paths) > 0 {
		return filepath.Dir(paths[len(paths)-1]), nil
	}
	return "", missingError("initdb is neither on the PATH nor under /usr/lib/postgresql; on Debian, run 'apt-get install postgresql'")
}

// postgresUser returns whom to run the server as, which refuses root, and hands
// paths over to that user. Nil stands for the current one.
func postgresUser(paths ...string) (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	var c syscall.Credential
	if _, err := fmt.Sscan(nobody.Uid+" "+nobody.Gid, &c.Uid, &c.Gid); err != nil {
		return nil, err
	}
	for _, path := range paths {
		if err := os.Chown(path, int(c.Uid), int(c.Gid)); err != nil {
			return nil, err
		}
	}
	return &c, nil
}

// startPostgres returns the URL of a new server.
func startPostgres(ctx context.Context, s *site, clients int) (string, error) {
	programs, err := findPostgres()
	if err != nil {
		return "", err
	}
	password := rand.Text()
	if err := os.WriteFile(s.path("password"), []byte(password), 0o600); err != nil {
		return "", err
	}
	owner, err := postgresUser(s.dir, s.path("password"))
	if err != nil {
		return "", err
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(programs, name), append(args, "-D", s.path("data"))...)
		cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: owner}
		return cmd
	}
	if out, err := command("initdb", "--username=bench", "--auth=password", "--pwfile=password", "--no-locale", "--no-sync").CombinedOutput(); err != nil {
		return "", fmt.Errorf("initdb: %w: %s", err, out)
	}
	addresses, err := child.FreeAddresses(1)
	if err != nil {
		return "", err
	}
	host, port, _ := net.SplitHostPort(addresses[0])
	p, err := s.start(command("postgres", "-h", host, "-p", port, "-k", "", "-N", strconv.Itoa(clients+16),
		"--shared_buffers="+strconv.Itoa(memory)+"B", "--fsync=on", "--synchronous_commit=on", "--wal_sync_method=fdatasync",
		"--max_wal_size=4GB", "--checkpoint_timeout=1h", "--jit=off", "--plan_cache_mode=force_generic_plan", "--enable_seqscan=off"), os.Interrupt)
	if err != nil {
		return "", err
	}
	url := "postgres://bench:" + password + "@" + addresses[0] + "/postgres?sslmode=disable"
	return url, p.Await(ctx, func(ctx context.Context) error { return postgresExec(ctx, url, "SELECT 1") })
}

func postgresExec(ctx context.Context, url, sql string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}

func openPostgres(ctx context.Context, s *site, _, clients int) (workload.Accounts, error) {
	url, err := startPostgres(ctx, s, clients)
	if err != nil {
		return nil, err
	}
	p := &postgresAccounts{url: url}
	for range clients {
		conn, err := pgx.Connect(ctx, url)
		if err != nil {
			return nil, err
		}
		s.onClose(func() error { return conn.Close(context.Background()) })
		p.conns = append(p.conns, conn)
	}
	return p, postgresExec(ctx, url, postgresSchema)
}

func (p *postgresAccounts) Open(ctx context.Context, first, end int) error {
	return postgresExec(ctx, p.url, fmt.Sprintf("INSERT INTO accounts SELECT generate_series(%d, %d), %d", first, end-1, workload.OpeningBalance))
}

func (p *postgresAccounts) Transfer(ctx context.Context, client, from, to int, amount int64) (moved bool, err error) {
	// The driver prepares the statement once for each connection.
	err = p.conns[client].QueryRow(ctx, "SELECT transfer($1, $2, $3)", from, to, amount).Scan(&moved)
	return moved, err
}

func (p *postgresAccounts) Balances(ctx context.Context, visit func(int64)) error {
	rows, err := p.conns[0].Query(ctx, "SELECT balance FROM accounts ORDER BY id")
	if err != nil {
		return err
	}
	balances, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	for _, balance := range balances {
		visit(balance)
	}
	return err
}
