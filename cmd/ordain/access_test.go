package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCredentialsAndTokensOverTLS(t *testing.T) {
	dir := t.TempDir()
	file := func(name string) string { return filepath.Join(dir, name) }
	sh := newShell(t, "ORDAIN_CERTS="+dir, "ORDAIN_TOKENS="+file("tokens"))
	sh.exits(0, "certs")
	sh.exits(0, "certs", "--certs", file("foreign"))
	sh.exits(0, "certs", "--client", "shop", "--tenant", "acme")
	sh.exits(0, "certs", "--client", "reports", "--tenant", "acme", "--read-only")
	sh.fails(2, "for clients only", "certs", "--admin", "root", "--tenant", "acme")
	sh.fails(2, "not a name", "token", "--tenant", "a b")
	sh.fails(2, "line 1", "token", "--tokens", file("ca.crt"))
	token, _ := sh.exits(0, "token", "--tenant", "acme")
	if strings.Contains(string(must(os.ReadFile(file("tokens")))), strings.TrimSpace(token)) {
		t.Error("the file holds the token itself")
	}
	sh.fails(2, "needs the role node", "serve", "--listen", "127.0.0.1:0", "--credential", file("admin.pem"))

	sh = newShell(t, "ORDAIN_ADDR="+startServer(t, t.TempDir(), "--credential", file("node.pem"), "--tokens", file("tokens")).addr)
	as := func(name string) shell { return sh.with("ORDAIN_CREDENTIAL=" + file(name+".pem")) }
	as("client").prints("", "put", "k", "default")
	as("client-shop").prints("", "put", "k", "acme")
	as("client-reports").prints("k\tacme\n", "scan")
	as("client-reports").fails(2, "NotPermitted", "del", "k")
	as("admin").prints("k\tdefault\n", "scan")
	sh.prints("k\tacme\n", "scan", "--ca", file("ca.crt"), "--token", token)
	sh.with("ORDAIN_TOKEN="+token).prints("k\tdefault\n", "scan", "--credential", file("client.pem"))
	sh.fails(2, "unknown", "put", "k", "v", "--ca", file("ca.crt"), "--token", "ordain_wrong")
	sh.fails(2, "NotPermitted", "scan", "--ca", file("ca.crt"))
	as("foreign/admin").fails(2, "not for this server", "scan")

	as("client-shop").fails(2, "role admin", "backup", "--out", file("backup"))
	as("client").fails(2, "role admin", "cluster", "verify")
	as("admin").exits(0, "backup", "--out", file("backup"))
}
