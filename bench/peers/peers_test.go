package main

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/txn"
)

// testHarness also checks that nothing is left behind.
func testHarness(t *testing.T) *harness {
	h := &harness{settings: &settings{quick: true, rounds: 2, duration: 40 * time.Millisecond}, root: t.TempDir()}
	t.Cleanup(func() {
		if left, err := os.ReadDir(h.root); err != nil || len(left) != 0 {
			t.Errorf("left %v, %v", left, err)
		}
	})
	return h
}

func TestEmbeddedStoresPassTheCheckUnderContention(t *testing.T) {
	standings, err := testHarness(t).compare(t.Context(), embeddedBanks(5, 8)...)
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range standings {
		if len(s.runs) != 2 {
			t.Errorf("%s made %d runs", s.name, len(s.runs))
		}
	}
}

// fake notes whose turn it is.
type fake struct {
	name    string
	turns   *[]string
	verdict error
}

func (f fake) Setup(context.Context) error   { return nil }
func (f fake) Do(context.Context, int) error { return nil }
func (f fake) Verify(context.Context) error  { return f.verdict }

func (f fake) contender() contender {
	return contender{name: f.name, clients: []int{1}, open: func(_ context.Context, s *site, _ int) (workload.Workload, error) {
		s.around = func(run func() error) error {
			*f.turns = append(*f.turns, f.name)
			return run()
		}
		return f, nil
	}}
}

func TestRunsAlternateAndAWrongResultFails(t *testing.T) {
	var turns []string
	_, err := testHarness(t).compare(t.Context(), fake{"a", &turns, nil}.contender(), fake{"b", &turns, workload.Wrong("lost")}.contender())
	if !errors.Is(err, txn.ErrCorruption) || !strings.HasPrefix(err.Error(), "b: ") {
		t.Errorf("got %v", err)
	}
	// The first two are the warm-up.
	if want := []string{"a", "b", "a", "b", "b", "a"}; !slices.Equal(turns, want) {
		t.Errorf("the turns were %v, want %v", turns, want)
	}
}

func TestAMissingPeerIsNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	standings, err := testHarness(t).compare(t.Context(), fake{"ours", new([]string), nil}.contender(), bank("redis", openRedis, 2, 1))
	if err != nil {
		t.Fatal(err)
	}
	for _, asJSON := range []bool{false, true} {
		var text strings.Builder
		err := (&report{out: &text, json: asJSON}).printCase(benchCase{}, standings)
		if err != nil || !strings.Contains(text.String(), "apt-get install redis-server") || asJSON && !strings.Contains(text.String(), `"ratio":null`) {
			t.Errorf("printed %s: %v", &text, err)
		}
	}
}

func TestTheRatioIsOursOverTheBestMedian(t *testing.T) {
	runs := func(name string, rates ...float64) standing {
		s := standing{name: name}
		for _, rate := range rates {
			s.runs = append(s.runs, load.Measurement{PerSecond: rate})
		}
		return s
	}
	got, err := json.Marshal(lineOf(benchCase{name: "c", unit: "u"}, []standing{runs("ordain", 900, 1, 30), runs("x", 20, 21, 19), runs("y", 5, 99, 6)}))
	if want := `{"case":"c","unit":"u","ours":30,"peers":{"x":20,"y":6},"ratio":1.5,`; err != nil || !strings.HasPrefix(string(got), want) {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	if _, err := choose("case", "recovery,other", allCases); err == nil || !strings.Contains(err.Error(), `"other"; there are wal-small`) {
		t.Errorf("got %v", err)
	}
	for _, args := range [][]string{{"recovery"}, {"--rounds", "-1"}} {
		if _, err := parseFlags(args); err == nil {
			t.Errorf("%q is accepted", args)
		}
	}
}

func TestEveryPointIsInsideItsChart(t *testing.T) {
	for _, values := range [][]float64{{0}, {10, 100_000}, {0.07, 999}, {1000}, {59.9, 60}, {1, 9_999_999}} {
		c := chart{title: "a < b", y: axis{log: true}}
		for _, x := range values {
			c.plot("line", x, x)
		}
		var picture struct {
			Dots []struct {
				X float64 `xml:"cx,attr"`
				Y float64 `xml:"cy,attr"`
			} `xml:"circle"`
		}
		if err := xml.Unmarshal([]byte(c.svg()), &picture); err != nil {
			t.Fatal(err)
		}
		for _, dot := range picture.Dots[:len(values)] {
			if inside := dot.X >= left && dot.X <= right && dot.Y >= top && dot.Y <= bottom; !inside {
				t.Errorf("%v: a point is at %v", values, dot)
			}
		}
	}
}
