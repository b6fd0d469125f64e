package load

import (
	"math"
	"math/bits"
	"time"
)

const (
	// Each power of two has 2^precision buckets, so a figure is within 1%.
	precision = 6
	// longest is about 18 minutes. A longer duration counts as that.
	longestBits = 40
	longest     = 1<<longestBits - 1
)

// histogram counts durations in buckets whose width grows with their value.
type histogram struct {
	buckets [(longestBits - precision + 1) << precision]uint64
	count   uint64
}

func (h *histogram) record(d time.Duration) {
	n := uint64(min(max(d, 0), longest))
	shift := max(bits.Len64(n)-precision-1, 0)
	h.buckets[shift<<precision+int(n>>shift)]++
	h.count++
}

func (h *histogram) add(other *histogram) {
	for i, n := range other.buckets {
		h.buckets[i] += n
	}
	h.count += other.count
}

// quantile returns the duration that the share q of the records do not exceed.
func (h *histogram) quantile(q float64) time.Duration {
	rank := uint64(math.Ceil(q * float64(h.count)))
	var seen uint64
	for i, n := range h.buckets {
		if seen += n; seen >= rank {
			shift := max(i>>precision-1, 0)
			return time.Duration((i-shift<<precision)<<shift + 1<<shift/2)
		}
	}
	return longest
}
