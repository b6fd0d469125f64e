// Package metrics presents a node to Prometheus. Events are counted as they
// happen, and all else is sampled at each scrape.
package metrics

import (
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const prefix = "ordain_"

// The outcomes of admission.
const (
	admitted    = "admitted"
	conflict    = "conflict"
	inboxFull   = "inbox_full"
	tooLarge    = "too_large"
	fanOut      = "fan_out"
	tenantQuota = "tenant_quota"
	notLeader   = "not_leader"
	circuitOpen = "circuit_open"
	invalid     = "invalid"
)

// Events counts what happens on a node. A nil *Events counts nothing.
type Events struct {
	admissions, aborts                       *prometheus.CounterVec
	admitted, messages, messageBytes         prometheus.Counter
	epochTime, epochSize, execution, waiting *prometheus.HistogramVec
}

// New returns Events with all at zero.
func New() *Events {
	counter := func(name, help, label string, values ...string) *prometheus.CounterVec {
		vec := prometheus.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, []string{label})
		for _, value := range values {
			vec.WithLabelValues(value)
		}
		return vec
	}
	histogram := func(name, help string, buckets []float64) *prometheus.HistogramVec {
		return prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: prefix + name, Help: help, Buckets: buckets}, []string{vShardLabel})
	}
	seconds := prometheus.ExponentialBuckets(25e-6, 2, 18)
	e := &Events{
		admissions: counter("admissions_total", "Transactions by the outcome of their admission.", "outcome",
			conflict, inboxFull, tooLarge, fanOut, tenantQuota, notLeader, circuitOpen, invalid),
		aborts: counter("infrastructure_aborts_total", "Admitted transactions that ended without an outcome of their own.", "reason",
			string(txn.ErrUnavailable), string(txn.ErrOverloaded), string(txn.ErrOutOfSpace), string(txn.ErrOutcomeUnknown)),
		messages:     prometheus.NewCounter(prometheus.CounterOpts{Name: prefix + "peer_messages_sent_total", Help: "Messages sent to other nodes."}),
		messageBytes: prometheus.NewCounter(prometheus.CounterOpts{Name: prefix + "peer_sent_bytes_total", Help: "Their size."}),
		epochTime:    histogram("epoch_duration_seconds", "From an epoch's arrival at the log to the end of its execution.", seconds),
		epochSize:    histogram("epoch_size_transactions", "Transactions in an epoch.", prometheus.ExponentialBuckets(1, 2, 11)),
		execution:    histogram("execution_seconds", "Time taken to execute a log entry.", seconds),
		waiting:      histogram("lock_wait_seconds", "Time that a transaction or a conflict batch waited for locks and for other vShards.", seconds),
	}
	e.admitted = e.admissions.WithLabelValues(admitted)
	return e
}

// Admitted counts a transaction that entered the inbox.
func (e *Events) Admitted() {
	if e != nil {
		e.admitted.Inc()
	}
}

// Sent counts a message to another node.
func (e *Events) Sent(size int) {
	if e != nil {
		e.messages.Inc()
		e.messageBytes.Add(float64(size))
	}
}

// NotLeader counts an attempt that met a replica which no longer leads.
func (e *Events) NotLeader() {
	if e != nil {
		e.admissions.WithLabelValues(notLeader).Inc()
	}
}

// Refused counts a transaction that was not admitted.
func (e *Events) Refused(err error) {
	if e == nil {
		return
	}
	outcome := invalid
	switch reason, _ := errors.AsType[txn.Reason](err); reason {
	case txn.ErrOverloaded:
		outcome = inboxFull
	case txn.ErrTxnTooLarge, txn.ErrKeyTooLarge, txn.ErrValueTooLarge, txn.ErrExpressionTooDeep:
		outcome = tooLarge
	case txn.ErrFanoutTooWide:
		outcome = fanOut
	case txn.ErrTenantQuotaExceeded:
		outcome = tenantQuota
	case txn.ErrUnavailable, txn.ErrClosed, txn.ErrStorageFailure, txn.ErrCorruption:
		outcome = notLeader
	case txn.ErrOllpCircuitOpen:
		outcome = circuitOpen
	default:
	}
	e.admissions.WithLabelValues(outcome).Inc()
}

// Failed counts an admitted transaction that did not commit.
func (e *Events) Failed(err error) {
	if e == nil {
		return
	}
	if reason, _ := errors.AsType[txn.Reason](err); reason == txn.ErrSequencerConflict {
		e.admissions.WithLabelValues(conflict).Inc()
	} else if reason.Class() >= txn.NotApplied {
		e.aborts.WithLabelValues(string(reason)).Inc()
	}
}

// Observer returns what a replica reports its entries to, or nil if e is nil.
func (e *Events) Observer(vShard string) func(vshard.Timing) {
	if e == nil {
		return nil
	}
	epochTime, epochSize := e.epochTime.WithLabelValues(vShard), e.epochSize.WithLabelValues(vShard)
	execution, waiting := e.execution.WithLabelValues(vShard), e.waiting.WithLabelValues(vShard)
	observe := func(o prometheus.Observer, d time.Duration) { o.Observe(max(d, 0).Seconds()) }
	return func(t vshard.Timing) {
		if observe(execution, t.Execution); t.Requests > 0 {
			observe(epochTime, t.Total)
			epochSize.Observe(float64(t.Requests))
		}
		for _, wait := range t.Waits {
			observe(waiting, wait)
		}
	}
}
