package raftlog

import (
	"context"
	"fmt"
	"log/slog"
)

// logger is the library's raft.Logger. Its warnings are our debug level.
type logger struct{ to *slog.Logger }

// levelRoutine is that of the library's notes, of which there is one for most entries.
const levelRoutine = slog.LevelDebug - 4

func (l logger) logf(level slog.Level, format string, v ...any) {
	if l.to.Enabled(context.Background(), level) {
		l.to.Log(context.Background(), level, "raft: "+fmt.Sprintf(format, v...))
	}
}

func (logger) Debug(...any)                       {}
func (logger) Debugf(string, ...any)              {}
func (l logger) Info(v ...any)                    { l.Infof("%s", fmt.Sprint(v...)) }
func (l logger) Infof(format string, v ...any)    { l.logf(levelRoutine, format, v...) }
func (l logger) Warning(v ...any)                 { l.Warningf("%s", fmt.Sprint(v...)) }
func (l logger) Warningf(format string, v ...any) { l.logf(slog.LevelDebug, format, v...) }
func (l logger) Error(v ...any)                   { l.Errorf("%s", fmt.Sprint(v...)) }
func (l logger) Errorf(format string, v ...any)   { l.logf(slog.LevelError, format, v...) }
func (logger) Fatal(v ...any)                     { panic(fmt.Sprint(v...)) }
func (logger) Fatalf(format string, v ...any)     { panic(fmt.Sprintf(format, v...)) }
func (logger) Panic(v ...any)                     { panic(fmt.Sprint(v...)) }
func (logger) Panicf(format string, v ...any)     { panic(fmt.Sprintf(format, v...)) }
