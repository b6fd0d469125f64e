package bench

import (
	"context"

	"github.com/ordaindb/ordain/bench/internal/workload"
)

const maxValueSize = 16 << 10

// YCSBOptions configures YCSB.
type YCSBOptions struct {
	Load
	// Workload is a letter from "a" to "f".
	Workload string
	// Keys records of ValueSize bytes, at least 16, are loaded first.
	Keys, ValueSize int
	// Uniform picks every key as often as any other, in place of the workload's
	// own distribution.
	Uniform bool
	Keep    bool
}

// YCSBReport is the result of YCSB.
type YCSBReport struct {
	Measurement
	Workload  string `json:"workload"`
	Keys      int    `json:"keys"`
	ValueSize int    `json:"value_size"`
	// Inserted counts the records that the run added.
	Inserted int `json:"inserted"`
}

func checkTable(keys, valueSize int) error {
	if keys < 2 || keys > maxKeys {
		return invalid("the number of keys must be from 2 to %d", maxKeys)
	}
	if valueSize < workload.MinValueSize || valueSize > maxValueSize {
		return invalid("the value size must be from %d to %d bytes", workload.MinValueSize, maxValueSize)
	}
	return nil
}

// YCSB runs one of the core workloads of the Yahoo! Cloud Serving Benchmark on
// records of one field. Every write is durable. Every read must return a whole
// value that is not stale, and every scan must skip no loaded record.
func YCSB(ctx context.Context, db Database, o YCSBOptions) (YCSBReport, error) {
	if err := checkLoad(o.Load); err != nil {
		return YCSBReport{}, err
	}
	if err := checkTable(o.Keys, o.ValueSize); err != nil {
		return YCSBReport{}, err
	}
	mix, known := workload.Mixes[o.Workload]
	if !known {
		return YCSBReport{}, invalid("the workload %q is not a letter from a to f", o.Workload)
	}
	mix.Uniform = o.Uniform
	s := newSpace(db, o.Load)
	y := workload.NewYCSB(s.Table(o.Clients), mix, workload.Shape{Prefix: s.Prefix, Keys: o.Keys, ValueSize: o.ValueSize}, o.Clients)
	m, err := runIn(ctx, o.Load, s, y, o.Keep)
	if err != nil {
		return YCSBReport{}, err
	}
	return YCSBReport{Measurement: m, Workload: o.Workload, Keys: o.Keys, ValueSize: o.ValueSize, Inserted: y.Inserted()}, nil
}
