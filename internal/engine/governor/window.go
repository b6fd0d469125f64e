package governor

import "time"

const windowSeconds = 60

// window counts the events of the last minute, to the second.
type window struct {
	counts [windowSeconds]int32
	sum    int
	// second is the newest that counts has.
	second int64
}

// add counts an event and returns the total.
func (w *window) add(now time.Time) int {
	w.total(now)
	w.counts[uint64(w.second)%windowSeconds]++
	w.sum++
	return w.sum
}

func (w *window) total(now time.Time) int {
	second := now.Unix()
	if gap := second - w.second; gap >= windowSeconds || gap <= -windowSeconds {
		*w = window{second: second}
	}
	for w.second < second {
		w.second++
		old := &w.counts[uint64(w.second)%windowSeconds]
		w.sum, *old = w.sum-int(*old), 0
	}
	return w.sum
}
