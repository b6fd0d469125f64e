package sim

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
)

// recorder is a node's log. It counts each message, which is how the rare paths
// are counted, and fails the simulation on an error that no fault explains.
type recorder struct {
	run   *run
	attrs []slog.Attr
}

func (h *recorder) Enabled(_ context.Context, level slog.Level) bool {
	return !h.run.isOver() && (level >= slog.LevelDebug || h.run.machine.world.Trace != nil)
}

func (h *recorder) WithGroup(string) slog.Handler { return h }

func (h *recorder) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &recorder{run: h.run, attrs: slices.Concat(h.attrs, attrs)}
}

func (h *recorder) Handle(_ context.Context, record slog.Record) error {
	m, w := h.run.machine, h.run.machine.world
	record.AddAttrs(h.attrs...)
	if !strings.HasPrefix(record.Message, "raft: ") {
		w.Counts[record.Message]++
	}
	line := func() string {
		text := m.Address + ": " + record.Message
		for a := range record.Attrs {
			text += " " + a.String()
		}
		return text
	}
	for a := range record.Attrs {
		if a.Key == "waiting" && a.Value.Int64() > 0 {
			w.Counts[record.Message+whileWaiting]++
		}
	}
	if w.Trace != nil {
		w.Logf("%s", line())
	}
	if record.Level >= slog.LevelError && !h.run.hurt && !m.Damaged && !w.Alarms {
		w.fail(fmt.Errorf("an error with no fault to explain it: %s", line()))
	}
	return nil
}

// whileWaiting ends the name of a count of the messages that came while a
// transaction was waiting for another vShard.
const whileWaiting = ", while a group waits"
