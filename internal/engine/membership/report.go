package membership

import (
	"slices"

	"github.com/ordaindb/ordain/internal/platform/wire"
)

// report is what a node tells every peer at each tick, and whenever a
// leadership changes. Its encoding is fixed: what is newer goes into an announcement.
type report struct {
	// version is that of its cluster map.
	version uint64
	wall    int64
	// protected is the oldest timestamp that one of its scans reads at.
	protected    uint64
	full, failed bool
	// replicas is sorted by group.
	replicas []replicaReport
	ailments
}

type replicaReport struct {
	group uint16
	leads bool
	// inPlace says that it has the members that the report's map wants.
	inPlace, diverged            bool
	term, applied, digest, clock uint64
	waiting                      int
}

// replica returns what r says of its node's replica of a group, or nil.
func (r *report) replica(group uint16) *replicaReport {
	i, found := slices.BinarySearchFunc(r.replicas, group, func(v replicaReport, g uint16) int { return int(v.group) - int(g) })
	if !found {
		return nil
	}
	return &r.replicas[i]
}

func (r *report) isFitToLead(group uint16) bool {
	v := r.replica(group)
	return r.canWrite() && v != nil && !v.diverged && !slices.Contains(r.troubled, group)
}

// canWrite reports whether it can take a replica, or follow a change of the map.
func (r *report) canWrite() bool { return r.isResponsive() && !r.full }

// isResponsive reports whether its disk answers.
func (r *report) isResponsive() bool { return !r.failed && !r.stalled }

func (r *report) appendTo(b []byte) []byte {
	b = wire.Uint(b, r.version)
	b = wire.Fixed(b, uint64(r.wall))
	b = wire.Fixed(b, r.protected)
	b = wire.Bool(b, r.full)
	b = wire.Bool(b, r.failed)
	b = wire.Uint(b, len(r.replicas))
	for _, v := range r.replicas {
		b = wire.Uint(b, v.group)
		b = wire.Bool(b, v.leads)
		b = wire.Bool(b, v.inPlace)
		b = wire.Bool(b, v.diverged)
		b = wire.Uint(b, v.term)
		b = wire.Uint(b, v.applied)
		b = wire.Fixed(b, v.digest)
		b = wire.Fixed(b, v.clock)
		b = wire.Uint(b, v.waiting)
	}
	return b
}

func readReport(in *wire.Reader) report {
	r := report{version: in.Uint64(), wall: int64(in.Fixed()), protected: in.Fixed(), full: in.Bool(), failed: in.Bool()}
	for count := in.Count(); count > 0 && in.Err() == nil; count-- {
		r.replicas = append(r.replicas, replicaReport{group: in.Uint16(), leads: in.Bool(), inPlace: in.Bool(), diverged: in.Bool(),
			term: in.Uint64(), applied: in.Uint64(), digest: in.Fixed(), clock: in.Fixed(), waiting: in.Int()})
	}
	return r
}
