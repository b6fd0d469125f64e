package load

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ordaindb/ordain/txn"
)

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	var h histogram
	all := make([]time.Duration, 10_000)
	for i := range all {
		all[i] = time.Duration(random.Int64N(1 << random.IntN(longestBits+1)))
		h.record(all[i])
	}
	slices.Sort(all)
	for _, q := range []float64{0.125, 0.25, 0.5, 0.75, 0.99, 0.999, 1} {
		want := all[int(q*float64(len(all)))-1]
		if got := h.quantile(q); (got - want).Abs() > want/100 {
			t.Errorf("seed %d: quantile %v is %v, want %v", seed, q, got, want)
		}
	}
}

func TestARunThatHangsEnds(t *testing.T) {
	_, err := Run(t.Context(), Load{Clients: 2, Operations: 10, Timeout: time.Millisecond}, func(ctx context.Context, _ int) error {
		<-ctx.Done()
		return ctx.Err()
	})
	if !errors.Is(err, txn.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

// One stall of a second holds up one operation of a client that waits its turn,
// and all that fall due meanwhile at a fixed rate.
func TestAFixedRateCountsQueueingTime(t *testing.T) {
	for rate, want := range map[int64]time.Duration{0: 0, 1000: 990 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			stall := time.Second
			m, err := Run(t.Context(), Load{Clients: 1, Operations: 1000, Rate: rate}, func(context.Context, int) error {
				time.Sleep(stall)
				stall = 0
				return nil
			})
			if err != nil || m.Operations != 1000 || (m.P99-want).Abs() > want/100 {
				t.Errorf("rate %d: got %+v, %v", rate, m, err)
			}
		})
	}
}

func TestAFixedRateIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, err := Run(t.Context(), Load{Clients: 8, Duration: 2 * time.Second, Rate: 500}, func(context.Context, int) error { return nil })
		if err != nil || m.Operations != 1000 || m.P999 != 0 {
			t.Errorf("got %+v, %v", m, err)
		}
	})
}
