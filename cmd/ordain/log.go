package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/spf13/pflag"
)

// logFlags choose what a server logs to standard error, and how.
type logFlags struct {
	format, level string
}

func (f *logFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.format, "log-format", "text", "the form of the log: text or json")
	flags.StringVar(&f.level, "log-level", "info", "the lowest level that is logged: debug, info, warn or error")
}

func (f *logFlags) logger() (*slog.Logger, error) {
	var level slog.Level
	if err := level.UnmarshalText([]byte(f.level)); err != nil {
		return nil, fmt.Errorf("--log-level is %q, and must be debug, info, warn or error", f.level)
	}
	switch o := (&slog.HandlerOptions{Level: level}); f.format {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, o)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, o)), nil
	}
	return nil, fmt.Errorf("--log-format is %q, and must be text or json", f.format)
}

// noteHandler shows the warnings and errors of a database that a command has
// opened in this process, as notes.
type noteHandler struct{ attrs []slog.Attr }

func (noteHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= slog.LevelWarn }

func (h noteHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return noteHandler{slices.Concat(h.attrs, attrs)}
}

func (h noteHandler) WithGroup(string) slog.Handler { return h }

func (h noteHandler) Handle(_ context.Context, r slog.Record) error {
	r = r.Clone()
	r.AddAttrs(h.attrs...)
	var details []string
	for attr := range r.Attrs {
		details = append(details, attr.String())
	}
	stderr.note("%s%s", r.Message, when(len(details) > 0, " ("+words(details...)+")"))
	return nil
}
