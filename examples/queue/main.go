// Queue hands jobs to workers in the order of their arrival. A job is leased,
// not removed, so that it returns if its worker dies.
package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/examples/internal/scratch"
	"github.com/ordaindb/ordain/tuple"
	"github.com/ordaindb/ordain/txn"
)

func main() { scratch.Run(run) }

// A job's key is this prefix, the time from which it is due, and its name. The
// tag keeps the queue on one vShard.
const jobs = "{jobs}"

func jobKey(due txn.Timestamp, name string) string {
	return jobs + tuple.Int(int64(due)) + tuple.String(name)
}

func nameOf(key string) (string, error) {
	_, rest, err := tuple.CutInt(strings.TrimPrefix(key, jobs))
	if err != nil {
		return "", err
	}
	name, _, err := tuple.CutString(rest)
	return name, err
}

func push(ctx context.Context, db *ordain.DB, name, payload string) error {
	now, err := db.Timestamp(ctx)
	if err != nil {
		return err
	}
	return db.Put(ctx, jobKey(now, name), []byte(payload))
}

// claim makes the first job that is due fall due again after the lease, and
// returns it under its new key. If two workers claim one job, one of them has a
// conflict, and Update runs it again.
func claim(ctx context.Context, db *ordain.DB, lease time.Duration) (job txn.Item, err error) {
	err = db.Update(ctx, func(tx *txn.Tx) error {
		job = txn.Item{}
		now := tx.Timestamp()
		for first, err := range tx.Scan(txn.Range{From: jobs, To: jobKey(now+1, ""), Limit: 1}) {
			if err != nil {
				return err
			}
			name, err := nameOf(first.Key)
			if err != nil {
				return err
			}
			job = txn.Item{Key: jobKey(now+txn.Timestamp(lease), name), Value: first.Value}
			return errors.Join(tx.Delete(first.Key), tx.Put(job.Key, job.Value))
		}
		return nil
	})
	return job, err
}

// finish fails with txn.ErrRequireFailed if the job has gone to another worker.
func finish(ctx context.Context, db *ordain.DB, job txn.Item) error {
	_, err := db.Exec(ctx, txn.New().Require(txn.Exists(job.Key)).Delete(job.Key))
	return err
}

func run(ctx context.Context, dir string) error {
	db, err := ordain.Open(dir, ordain.Options{})
	if err != nil {
		return err
	}
	defer db.Close()
	for i, payload := range []string{"send the invoice", "resize the photo", "build the report"} {
		if err := push(ctx, db, fmt.Sprint("job-", i), payload); err != nil {
			return err
		}
	}

	// This worker's lease runs out at once, as if it had died.
	abandoned, err := claim(ctx, db, 0)
	if err != nil {
		return err
	}
	fmt.Printf("abandoned: %s\n", abandoned.Value)

	for {
		job, err := claim(ctx, db, time.Minute)
		if err != nil || job.Key == "" {
			return err
		}
		if err := finish(ctx, db, job); err != nil {
			return err
		}
		fmt.Printf("done: %s\n", job.Value)
	}
}
