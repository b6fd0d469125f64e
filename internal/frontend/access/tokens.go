package access

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/ordaindb/ordain/txn"
)

const (
	// rereadAfter is how soon a change to a file of tokens takes effect.
	rereadAfter = time.Second
	// defaultTenant stands for the empty name in that file.
	defaultTenant = "-"
)

type digest = [sha256.Size]byte

// IssueToken returns a new token, and adds its line to the file at path: the
// token's hash, its role and its tenant.
func IssueToken(path string, holder Caller) (string, error) {
	if err := holder.check(); err != nil {
		return "", err
	}
	// A wrong path must not get a line added to some other file.
	old, err := os.ReadFile(path)
	if err == nil {
		_, err = parseTokens(path, string(old))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	token := "ordain_" + rand.Text()
	line := fmt.Sprintf("%x %s %s # issued %s\n", sha256.Sum256([]byte(token)), holder.Role,
		cmp.Or(holder.Tenant, defaultTenant), time.Now().UTC().Format(time.RFC3339))
	if len(old) > 0 && old[len(old)-1] != '\n' {
		line = "\n" + line
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return "", err
	}
	_, err = f.WriteString(line)
	return token, errors.Join(err, f.Sync(), f.Close())
}

func parseTokens(path, text string) (map[digest]Caller, error) {
	holders := map[digest]Caller{}
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if fields := strings.Fields(line); len(fields) > 0 {
			if err := addToken(holders, fields); err != nil {
				return nil, fmt.Errorf("%s, line %d: %w", path, i+1, err)
			}
		}
	}
	return holders, nil
}

func addToken(holders map[digest]Caller, fields []string) error {
	hash, err := hex.DecodeString(fields[0])
	if err != nil || len(hash) != sha256.Size || len(fields) != 3 {
		return errors.New("expected a token's SHA-256, a role and a tenant, as `ordain token` writes them")
	}
	holder := Caller{Role: parseRole(fields[1])}
	if holder.Role == Nobody || holder.Role == Node {
		return fmt.Errorf("the role %.40q is unknown: expected reader, client or admin", fields[1])
	}
	if fields[2] != defaultTenant {
		holder.Tenant = fields[2]
	}
	if _, listed := holders[digest(hash)]; listed {
		return errors.New("the token is listed twice")
	}
	holders[digest(hash)] = holder
	return holder.check()
}

// Tokens follows a file of tokens. It is safe for concurrent use.
type Tokens struct {
	path   string
	logger *slog.Logger

	mu      sync.Mutex
	readAt  time.Time
	text    string
	holders map[digest]Caller
	failing bool
}

// OpenTokens reads the file at path. If that later becomes unusable, the logger
// is told, and the tokens last read stay in force.
func OpenTokens(path string, logger *slog.Logger) (*Tokens, error) {
	t := &Tokens{path: path, logger: logger}
	if err := t.read(); err != nil {
		return nil, &txn.Error{Reason: txn.ErrInvalidArgument, Cause: err, Message: "the file of tokens cannot be used: " + err.Error()}
	}
	return t, nil
}

func (t *Tokens) read() error {
	t.readAt = time.Now()
	data, err := os.ReadFile(t.path)
	if err != nil || string(data) == t.text {
		return err
	}
	holders, err := parseTokens(t.path, string(data))
	if err == nil {
		t.text, t.holders = string(data), holders
	}
	return err
}

// Holder returns the identity behind a token. Its role is Nobody if the token
// is not listed.
func (t *Tokens) Holder(token string) Caller {
	hash := sha256.Sum256([]byte(token))
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.readAt) >= rereadAfter {
		err := t.read()
		if err != nil && !t.failing {
			t.logger.Error("the file of tokens cannot be used, so its last good contents stay in force", "error", err)
		}
		t.failing = err != nil
	}
	return t.holders[hash]
}
