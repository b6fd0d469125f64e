package history

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

// parse reads transactions such as "1-4 unknown x+1 y?12": the start and the
// end, then words for the outcome, the promise, a timestamp (@5, or at5 for a
// snapshot), and operations that append (+), read (?), put (=) or require (!).
func parse(lines ...string) (history []*Txn) {
	for _, line := range lines {
		t := &Txn{Label: line, Outcome: Committed}
		for i, word := range strings.Fields(line) {
			outcome, isOutcome := map[string]Outcome{"unknown": Unknown, "aborted": Aborted, "refused": Refused}[word]
			promise, isPromise := map[string]Promise{"fresh": Fresh, "stale": Stale}[word]
			var err error
			switch {
			case i == 0:
				_, err = fmt.Sscanf(word, "%d-%d", &t.Start, &t.End)
			case isOutcome:
				t.Outcome = outcome
			case isPromise:
				t.Promise = promise
			case word[0] == '@':
				_, err = fmt.Sscanf(word, "@%d", &t.Timestamp)
			case strings.HasPrefix(word, "at"):
				_, err = fmt.Sscanf(word, "at%d", &t.At)
			default:
				kind := map[byte]Kind{'+': Append, '?': Read, '=': Put, '!': Require}[word[1]]
				t.Ops = append(t.Ops, Op{Kind: kind, Key: word[:1], Value: word[2:]})
			}
			if err != nil {
				panic(err)
			}
		}
		history = append(history, t)
	}
	return history
}

func anomalyOf(err error) string {
	if v, ok := errors.AsType[*Violation](err); ok {
		return v.Anomaly
	}
	return ""
}

func TestBothCheckersJudgeTheClassicAnomalies(t *testing.T) {
	for name, c := range map[string]struct {
		lines []string
		want  string
	}{
		"serial":              {[]string{"1-2 x+1", "3-4 x?1 y+1", "5-6 x?1 y?1"}, ""},
		"overlap, either way": {[]string{"1-4 x+1", "2-3 x+2", "5-6 x?21"}, ""},
		"unknown, late":       {[]string{"1-2 unknown x+1", "3-4 x?", "5-6 x?1"}, ""},
		"unknown, never":      {[]string{"1-2 unknown x+1 y+1", "3-4 x? y?"}, ""},
		"unknown, in part":    {[]string{"1-2 unknown x+1 y+1", "3-4 x?1 y?"}, "not serializable"},
		"dirty write":         {[]string{"1-4 x+1 y+1", "2-3 x+2 y+2", "5-6 x?12 y?21"}, "not serializable"},
		"aborted read":        {[]string{"1-2 refused x+1", "3-4 x?1"}, "a refused transaction took effect"},
		"intermediate read":   {[]string{"1-4 x+1 x+2", "2-3 x?1", "5-6 x?12"}, "not serializable"},
		"lost update":         {[]string{"1-4 x? x+1", "2-3 x? x+2", "5-6 x?12"}, "not serializable"},
		"read skew":           {[]string{"1-4 x+1 y+1", "2-3 x? y?1"}, "not serializable"},
		"write skew":          {[]string{"1-4 x? y+1", "2-3 y? x+1", "5-6 x?1 y?1"}, "not serializable"},
		"lost write":          {[]string{"1-2 x+1", "3-4 x?"}, "an acknowledged write is missing"},
		"twice":               {[]string{"1-2 x+1", "3-4 x?11"}, "a transaction took effect twice"},
		"from nowhere":        {[]string{"1-2 x?7"}, "nobody wrote"},
		"two orders":          {[]string{"1-9 x+1", "2-8 x+2", "3-7 x?12", "4-6 x?21"}, "two reads disagree"},
		"own write":           {[]string{"1-2 x+1 x?"}, "does not read its own write"},
		"causal reverse":      {[]string{"1-6 x? y?1", "2-3 x+1", "4-5 y+1"}, "not strictly serializable"},
		"a read goes back":    {[]string{"1-6 x+1", "2-3 x?1", "4-5 x?"}, "not strictly serializable"},
	} {
		history := parse(c.lines...)
		if got := anomalyOf(CheckLists(history)); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%s: the lists say %q, want %q", name, got, c.want)
		}
		if err := CheckModel(history); (err == nil) != (c.want == "") {
			t.Errorf("%s: the model says %v", name, err)
		}
	}
}

func TestSnapshotsAreHeldToTheirPromise(t *testing.T) {
	for want, lines := range map[string][]string{
		"":                                 {"1-2 @5 x+1", "3-4 stale x?", "5-6 stale at4 x?", "7-8 stale at5 x?1", "9-10 fresh x?1"},
		"an acknowledged write is missing": {"1-2 x+1", "3-4 fresh x?"},
		"a snapshot lacks what was read before it":           {"1-6 x+1", "2-3 x?1", "4-5 fresh x?"},
		"a snapshot does not match its timestamp":            {"1-2 @5 x+1", "3-4 stale at4 x?1"},
		"a write was read before it began":                   {"1-2 stale x?1", "3-4 x+1"},
		"not serializable":                                   {"1-2 x+1 y+1", "3-4 stale x?1 y?"},
		"a commit is earlier than what it read or overwrote": {"1-2 @5 x+1", "3-4 @4 x?1"},
	} {
		if got := anomalyOf(CheckLists(parse(lines...))); got != want {
			t.Errorf("%q: got %q, want %q", lines, got, want)
		}
	}
}

func TestAnAbortNeedsItsCause(t *testing.T) {
	for holds, lines := range map[bool][]string{
		true:  {"1-2 x=a", "3-4 aborted x!b y=a", "5-6 x!a y?"},
		false: {"1-2 x=a", "3-4 aborted x!a y=a"},
	} {
		if err := CheckModel(parse(lines...)); (err == nil) != holds {
			t.Errorf("%q: %v", lines, err)
		}
	}
}

func TestABranchFollowsItsKey(t *testing.T) {
	for read, holds := range map[string]bool{"y?then": true, "y?else": false, "y?": false} {
		history := parse("1-2 x=a", "3-4", "5-6 "+read)
		history[1].Ops = []Op{{Kind: Branch, Key: "x", Value: "a", Then: parse("0-0 y=then")[0].Ops, Else: parse("0-0 y=else")[0].Ops}}
		if err := CheckModel(history); (err == nil) != holds {
			t.Errorf("%s: %v", read, err)
		}
	}
}

func TestAValueLastsForItsTimeToLive(t *testing.T) {
	for read, want := range map[string]string{
		"at9 x? y?":    "",
		"at10 x?v y?v": "",
		"@14 x?v":      "",
		"@15 x? y?":    "",
		"at9 x?v":      "a read does not match the time to live",
		"@14 x?":       "a read does not match the time to live",
		"@15 x?v":      "a read does not match the time to live",
		"x?v y?":       "values that expire together are seen apart",
		"z?v":          "nobody wrote what was read from z",
	} {
		history := parse("1-2 @10 x=v y=v", "3-4 "+read)
		history[0].Ops[0].TTL, history[0].Ops[1].TTL = 5, 5
		if got := anomalyOf(CheckExpiry(history)); got != want {
			t.Errorf("%s: got %q, want %q", read, got, want)
		}
	}
}
