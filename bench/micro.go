package bench

import (
	"context"
	"math"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/internal/engine/cluster"
)

const leastContention = 1e-6

// MicroOptions configures Micro.
type MicroOptions struct {
	Load
	// VShards is the number that the database has.
	VShards int
	// Contention is the contention index: 1 over the number of hot keys on a
	// vShard, from 0.000001 to 1.
	Contention float64
	// CrossShard is the share of transactions that span two vShards.
	CrossShard float64
	// Each vShard has Keys warm keys, which are small. With Cold above 0 it
	// also has ColdKeys of 100 bytes, and Cold is their share among a
	// transaction's keys that are not hot.
	Keys, ColdKeys int
	Cold           float64
	Keep           bool
}

// MicroReport is the result of Micro.
type MicroReport struct {
	Measurement
	VShards    int     `json:"vshards"`
	Contention float64 `json:"contention"`
	CrossShard float64 `json:"cross_shard"`
	Cold       float64 `json:"cold"`
}

func (o MicroOptions) shape() (workload.MicroShape, error) {
	within := func(x, least float64) bool { return x >= least && x <= 1 }
	s := workload.MicroShape{VShards: o.VShards, Warm: o.Keys, CrossShard: o.CrossShard, ColdShare: o.Cold}
	if o.Cold > 0 {
		s.Cold = o.ColdKeys
	}
	switch {
	case o.VShards < 1 || o.VShards > cluster.MaxVShards:
		return s, invalid("the number of vShards must be from 1 to %d", cluster.MaxVShards)
	case !within(o.Contention, leastContention):
		return s, invalid("the contention index must be from %f to 1", leastContention)
	case !within(o.CrossShard, 0) || !within(o.Cold, 0):
		return s, invalid("a share must be from 0 to 1")
	case o.CrossShard > 0 && o.VShards == 1:
		return s, invalid("cross-shard transactions need a database with at least 2 vShards")
	case s.Warm < workload.RecordsPerTxn || o.Cold > 0 && s.Cold < workload.RecordsPerTxn:
		return s, invalid("a vShard needs at least %d warm keys, and as many cold ones", workload.RecordsPerTxn)
	}
	if s.Hot = int(math.Round(1 / o.Contention)); max(s.Hot, s.Warm, s.Cold) > maxKeys/o.VShards {
		return s, invalid("the vShards together can have at most %d keys of a kind", maxKeys)
	}
	return s, checkLoad(o.Load)
}

// Micro runs the microbenchmark of the Calvin paper. A transaction increments
// ten records: one hot and nine others on one vShard, or one hot and four
// others on each of two. At the end every record must show its increments.
func Micro(ctx context.Context, db Database, o MicroOptions) (MicroReport, error) {
	shape, err := o.shape()
	if err != nil {
		return MicroReport{}, err
	}
	s := newSpace(db, o.Load)
	m, err := runIn(ctx, o.Load, s, workload.NewMicro(s, shape, o.Clients), o.Keep)
	if err != nil {
		return MicroReport{}, err
	}
	return MicroReport{Measurement: m, VShards: o.VShards, Contention: 1 / float64(shape.Hot), CrossShard: o.CrossShard, Cold: o.Cold}, nil
}
