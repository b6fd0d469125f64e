package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// report prints results as they come.
type report struct {
	out        io.Writer
	json       bool
	hasHeading bool
}

// caseLine is a case in JSON. Ratio is null if no peer ran.
type caseLine struct {
	Case    string               `json:"case"`
	Unit    string               `json:"unit"`
	Ours    float64              `json:"ours"`
	Peers   map[string]float64   `json:"peers"`
	Ratio   *float64             `json:"ratio"`
	Goal    float64              `json:"goal"`
	Missing map[string]string    `json:"missing,omitempty"`
	Runs    map[string][]float64 `json:"runs"`
}

func lineOf(c benchCase, standings []standing) caseLine {
	line := caseLine{Case: c.name, Unit: c.unit, Goal: c.goal, Ours: median(standings[0].runs).PerSecond,
		Peers: map[string]float64{}, Missing: map[string]string{}, Runs: map[string][]float64{}}
	var best float64
	for i, s := range standings {
		if s.missing != "" {
			line.Missing[s.name] = s.missing
			continue
		}
		for _, m := range s.runs {
			line.Runs[s.name] = append(line.Runs[s.name], math.Round(m.PerSecond))
		}
		if i > 0 {
			line.Peers[s.name] = median(s.runs).PerSecond
			best = max(best, line.Peers[s.name])
		}
	}
	if best > 0 {
		line.Ratio = new(line.Ours / best)
	}
	return line
}

func (r *report) printCase(c benchCase, standings []standing) error {
	line := lineOf(c, standings)
	if r.json {
		return json.NewEncoder(r.out).Encode(line)
	}
	const row = "%-17s %-22s %9s %-14s %19s %8s %7s %6s %5s"
	var text strings.Builder
	add := func(row string) { text.WriteString(strings.TrimRight(row, " ") + "\n") }
	if !r.hasHeading {
		r.hasHeading = true
		add(fmt.Sprintf(row, "case", "store", "median", "", "range", "p99 ms", "clients", "ratio", "goal"))
	}
	name, ratio, goal := c.name, "-", figure(c.goal)
	if line.Ratio != nil {
		ratio = fmt.Sprintf("%.2f", *line.Ratio)
	}
	for _, s := range standings {
		if s.missing != "" {
			add(fmt.Sprintf("%-17s %-22s missing: %s", "", s.name, s.missing))
			continue
		}
		m, runs, p99, clients := median(s.runs), line.Runs[s.name], "-", "-"
		if m.Clients > 0 {
			p99, clients = figure(milliseconds(m.P99)), strconv.Itoa(m.Clients)
		}
		add(fmt.Sprintf(row, name, s.name, figure(m.PerSecond), c.unit, figure(slices.Min(runs))+" to "+figure(slices.Max(runs)), p99, clients, ratio, goal))
		name, ratio, goal = "", "", ""
	}
	_, err := io.WriteString(r.out, text.String())
	return err
}

// table is the result of a study.
type table struct {
	// columns names the label and then the figures of a row.
	columns []string
	rows    []row
	chart   *chart
}

type row struct {
	label   string
	figures []float64
}

func newTable(columns ...string) *table { return &table{columns: columns} }

func (t *table) add(label string, figures ...float64) { t.rows = append(t.rows, row{label, figures}) }

func (r *report) printTable(study string, t *table) error {
	if r.json {
		return r.printRows(study, t)
	}
	w := tabwriter.NewWriter(r.out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintf(w, "\n%s\n%s\t\n", study, strings.Join(t.columns, "\t"))
	for _, row := range t.rows {
		fmt.Fprint(w, row.label, "\t")
		for _, x := range row.figures {
			fmt.Fprint(w, figure(x), "\t")
		}
		fmt.Fprintln(w)
	}
	return w.Flush()
}

func (r *report) printRows(study string, t *table) error {
	for _, row := range t.rows {
		line := struct {
			Study   string             `json:"study"`
			Row     string             `json:"row"`
			Figures map[string]float64 `json:"figures"`
		}{study, row.label, map[string]float64{}}
		for i, x := range row.figures {
			line.Figures[t.columns[i+1]] = x
		}
		if err := json.NewEncoder(r.out).Encode(line); err != nil {
			return err
		}
	}
	return nil
}

// figure keeps three digits, or all before the point.
func figure(x float64) string {
	if math.Abs(x) >= 100 {
		return strconv.FormatFloat(x, 'f', 0, 64)
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
