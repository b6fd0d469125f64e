package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

const (
	// crashVariable names a directory, and makes this program run commitAndCrash.
	crashVariable = "PEERS_CRASH_IN"
	// crashAfter is a number of transfers that about fills a memtable, which is
	// the most that a restart has to replay.
	crashAfter = 400_000
)

// lastWords is what the process that crashes has committed.
type lastWords struct {
	Committed load.Measurement
	Checksum  uint64
}

func openBank(db database) *workload.Bank {
	return workload.NewBank(accountsIn(db, manyAccounts, inFlight), manyAccounts, inFlight)
}

// commitAndCrash returns only if it fails.
func commitAndCrash(dir string) error {
	ctx := context.Background()
	db, err := ordain.Open(dir, ordain.Options{Memory: memory})
	if err != nil {
		return err
	}
	bank := openBank(db)
	if err := bank.Setup(ctx); err != nil {
		return err
	}
	m, err := load.Run(ctx, load.Load{Clients: inFlight, Operations: crashAfter, Timeout: patience}, bank.Do)
	if err != nil {
		return err
	}
	if err := json.NewEncoder(os.Stdout).Encode(lastWords{m, bank.Checksum()}); err != nil {
		return err
	}
	return fmt.Errorf("this process outlived SIGKILL: %w", syscall.Kill(os.Getpid(), syscall.SIGKILL))
}

func measureRecovery(ctx context.Context, h *harness) ([]standing, error) {
	ours, peer := standing{name: "ordain"}, standing{name: "ordain-committing"}
	for round := range h.rounds {
		s, err := h.newSite(true)
		if err != nil {
			return nil, err
		}
		var replayed load.Measurement
		words, err := s.crash()
		if err == nil {
			replayed, err = s.replay(ctx, round, words.Checksum)
		}
		if err := errors.Join(err, s.close()); err != nil {
			return nil, err
		}
		ours.runs, peer.runs = append(ours.runs, replayed), append(peer.runs, words.Committed)
	}
	return []standing{ours, peer}, nil
}

func (s *site) crash() (words lastWords, err error) {
	self, err := os.Executable()
	if err != nil {
		return words, err
	}
	var said bytes.Buffer
	cmd := exec.Command(self)
	cmd.Env, cmd.Stdout = []string{crashVariable + "=" + s.path("data")}, &said
	p, err := child.Start(cmd, s.path("crash.log"))
	if err != nil {
		return words, err
	}
	if err := p.Wait(5 * patience); err != nil {
		return words, err
	}
	if json.Unmarshal(said.Bytes(), &words) != nil {
		return words, fmt.Errorf("committing failed: %s", p.Log())
	}
	return words, nil
}

// replay times a restart up to its first write. Only the transactions that ran
// again count, not those that a checkpoint held.
func (s *site) replay(ctx context.Context, round int, checksum uint64) (m load.Measurement, err error) {
	settle(s.duration / 4)
	var db *ordain.DB
	err = s.profile(round, func() (err error) {
		start := time.Now()
		if db, err = s.embed(ordain.Options{}); err == nil {
			err = db.Delete(ctx, "absent")
		}
		m.Elapsed = time.Since(start)
		return err
	})
	if err != nil {
		return m, err
	}
	status, err := db.Status(ctx)
	if err != nil {
		return m, err
	}
	m.Operations = min(int64(status.VShards[0].Transactions), crashAfter)
	m.PerSecond = float64(m.Operations) / m.Elapsed.Seconds()
	return m, openBank(db).Audit(ctx, checksum)
}
