package calvin

import (
	"iter"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// write is a new version of a key that is not yet stored.
type write struct {
	cell  *exec.Cell
	value lsm.Value
}

// expecter is a Storage that gains from knowing the keys of the next PutKeys.
type expecter interface{ Expect(keys iter.Seq[[]byte]) }

// exposeWrites stores the writes so far, so that a scan of the storage sees
// them. A key has one version at a timestamp, so theirs is not shared further.
func (s *Scheduler) exposeWrites() {
	if len(s.writes) > 0 && s.executor.Err() == nil {
		s.storeWrites()
		s.sharing = false
	}
}

// noteWrite adds the value of c to the writes, which keep only the last value of a
// key at each timestamp. Written is 1 + the index of the cell's last write.
func (s *Scheduler) noteWrite(c *exec.Cell) {
	if c.Written > 0 && s.writes[c.Written-1].value.Timestamp == c.Value.Timestamp {
		s.writes[c.Written-1].value = c.Value
		return
	}
	s.writes = append(s.writes, write{cell: c, value: c.Value})
	c.Written = int32(len(s.writes))
}

// storeWrites stores the writes so far and folds them into the digest.
func (s *Scheduler) storeWrites() {
	storage := s.storage
	if s.clock >= s.lastExpiry {
		s.firstExpiry, s.lastExpiry = 0, 0
	}
	if len(s.writes) == 0 {
		return
	}
	if e, can := storage.(expecter); can && len(s.locks.touched) > 0 {
		e.Expect(s.unfetchedWrites)
	}
	s.hasher.Reset()
	hashed := wire.Fixed(s.scratch[:0], s.digest)
	for i := range s.writes {
		c, v := s.writes[i].cell, s.writes[i].value
		if c.Fetch > 0 {
			storage.Put(int(c.Fetch-1), v)
		} else {
			storage.PutKey(c.Key, v)
		}
		c.Written = 0
		s.noteExpiry(c.Key, v.Expires)
		hashed = wire.Bytes(hashed, c.Key)
		hashed = wire.Fixed(hashed, v.Timestamp)
		hashed = wire.Uint(hashed, v.Position)
		hashed = wire.Uint(hashed, v.Expires)
		hashed = wire.Bool(hashed, v.Deleted)
		hashed = wire.Bytes(hashed, v.Data)
		if len(hashed) > 16<<10 {
			_, _ = s.hasher.Write(hashed) // It cannot fail.
			hashed = hashed[:0]
		}
	}
	_, _ = s.hasher.Write(hashed)
	s.digest, s.scratch = s.hasher.Sum64(), hashed
	clear(s.writes)
	s.writes = s.writes[:0]
}

func (s *Scheduler) unfetchedWrites(yield func(key []byte) bool) {
	for i := range s.writes {
		if c := s.writes[i].cell; c.Fetch == 0 && !yield(c.Key) {
			return
		}
	}
}

func (s *Scheduler) noteExpiry(key []byte, expires uint64) {
	if expires <= s.clock {
		return
	}
	if _, _, isDedup, _ := keyspace.Split(key); isDedup {
		return
	}
	s.firstExpiry = Sooner(s.firstExpiry, expires)
	s.soonestWritten = Sooner(s.soonestWritten, expires)
	s.lastExpiry = max(s.lastExpiry, expires)
}
