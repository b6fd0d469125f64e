package calvin

import (
	"cmp"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// batchID is the place of a conflict batch's first transaction in the sequencer's log.
type batchID struct {
	epoch    uint64
	position uint32
}

func (a batchID) compare(b batchID) int {
	return cmp.Or(cmp.Compare(a.epoch, b.epoch), cmp.Compare(a.position, b.position))
}

// remoteReads is what one participant read for a conflict batch.
type remoteReads struct {
	from  uint16
	batch batchID
	// clock is the participant's clock when it read. The batch commits above it.
	clock uint64
	// covered is how many of the batch's transactions the values are for. The
	// rest did not fit and are deferred, but if oversize is set the first of
	// them could never fit, and aborts.
	covered  int
	oversize bool
	// values has one element for each key of from that those transactions
	// read, in the order of the batch's keys.
	values []byte
	// rows has the rows of from that they need from ranges, in order.
	rows []byte
}

func (r *remoteReads) appendTo(b []byte) []byte {
	b = wire.Uint(b, r.batch.epoch)
	b = wire.Uint(b, r.batch.position)
	b = wire.Fixed(b, r.clock)
	b = wire.Uint(b, r.covered)
	b = wire.Bool(b, r.oversize)
	b = wire.Bytes(b, r.values)
	return wire.Bytes(b, r.rows)
}

func readRemoteReads(in *wire.Reader, from uint16) remoteReads {
	return remoteReads{
		from:     from,
		batch:    batchID{epoch: in.Uint64(), position: in.Uint32()},
		clock:    in.Fixed(),
		covered:  in.Int(),
		oversize: in.Bool(),
		values:   in.Bytes(),
		rows:     in.Bytes(),
	}
}

// decodeRemoteReads decodes a message from a vShard.
func decodeRemoteReads(m Message) ([]remoteReads, error) {
	all := make([]remoteReads, 0, 1+len(m.Body)/128)
	in := wire.NewReader(m.Body)
	for in.Len() > 0 {
		all = append(all, readRemoteReads(&in, m.From))
	}
	return all, in.Err()
}

// fill puts the values in cells, which has one for each key of o.
func (r *remoteReads) fill(o *lockOwner, cells []exec.Cell) error {
	in := wire.NewReader(r.values)
	for i := range o.keys {
		if !o.keys[i].isSent(r.from, r.covered) {
			continue
		}
		if live := in.Bool(); live {
			cells[i].Value = readValue(&in)
		}
	}
	return in.End()
}

func appendValue(b []byte, v *lsm.Value) []byte {
	b = wire.Fixed(b, v.Timestamp)
	b = wire.Uint(b, v.Expires)
	return wire.Bytes(b, v.Data)
}

func readValue(in *wire.Reader) lsm.Value {
	return lsm.Value{Timestamp: in.Fixed(), Expires: in.Uint64(), Data: in.Bytes()}
}
