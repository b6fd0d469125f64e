package main

import (
	"fmt"
	"os"
	"time"

	"golang.org/x/term"
)

const progressInterval = 200 * time.Millisecond

// progress keeps one line up to date on standard error, if that is a terminal.
// Work that is over in a moment shows none.
type progress struct {
	terminal, shown bool
	next            time.Time
}

func newProgress() *progress {
	return &progress{terminal: term.IsTerminal(int(os.Stderr.Fd())), next: time.Now().Add(progressInterval)}
}

// step has the form of recovery.Options.Progress.
func (p *progress) step(name string, done, total int64) {
	switch {
	case !p.due():
	case total > 0:
		p.show("%s: %d%%", name, min(100*done/total, 100))
	default:
		p.show("%s: %d", name, done)
	}
}

func (p *progress) due() bool { return p.terminal && time.Now().After(p.next) }

func (p *progress) show(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "\r\x1b[K"+format, args...)
	p.shown, p.next = true, time.Now().Add(progressInterval)
}

// clear makes room for other output.
func (p *progress) clear() {
	if p.shown {
		fmt.Fprint(os.Stderr, "\r\x1b[K")
		p.shown = false
	}
}
