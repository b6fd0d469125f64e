package main

import (
	"fmt"
	"html"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// The picture, and the edges of the plot within it, in pixels.
const (
	chartWidth, chartHeight  = 720, 400
	left, right, top, bottom = 78.0, 690.0, 72.0, 344.0
)

// inks differ also for the colour-blind.
var inks = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7"}

// chart is lines over two axes.
type chart struct {
	file, title string
	x, y        axis
	lines       []line
}

type line struct {
	name string
	x, y []float64
}

// plot adds a point to the line of that name.
func (c *chart) plot(name string, x, y float64) {
	i := slices.IndexFunc(c.lines, func(l line) bool { return l.name == name })
	if i < 0 {
		i, c.lines = len(c.lines), append(c.lines, line{name: name})
	}
	c.lines[i].x, c.lines[i].y = append(c.lines[i].x, x), append(c.lines[i].y, y)
}

// axis is linear from 0, or logarithmic.
type axis struct {
	title string
	log   bool
	ticks []float64
}

// fit chooses round ticks that span values.
func (a *axis) fit(values []float64) {
	low, high := max(slices.Min(values), 1e-9), max(slices.Max(values), 1e-9)
	a.ticks = nil
	if a.log {
		const slack = 1e-9
		first := int(math.Floor(math.Log10(low) + slack))
		for power := first; power <= max(first+1, int(math.Ceil(math.Log10(high)-slack))); power++ {
			a.ticks = append(a.ticks, math.Pow10(power))
		}
		return
	}
	unit := math.Pow10(int(math.Floor(math.Log10(high))) - 1)
	factors := []float64{2, 5, 10, 20}
	step := unit * factors[slices.IndexFunc(factors, func(f float64) bool { return 6*f*unit >= high })]
	for i := range int(math.Ceil(high/step)) + 1 {
		a.ticks = append(a.ticks, float64(i)*step)
	}
}

// place returns the pixel of x, on an axis that runs between two pixels.
func (a *axis) place(x, from, to float64) float64 {
	low, high := a.ticks[0], a.ticks[len(a.ticks)-1]
	if a.log {
		x, low, high = math.Log(max(x, low)), math.Log(low), math.Log(high)
	}
	return from + (to-from)*(x-low)/(high-low)
}

func tickLabel(x float64) string {
	suffix := ""
	if x >= 1e6 {
		x, suffix = x/1e6, "M"
	} else if x >= 1e3 {
		x, suffix = x/1e3, "k"
	}
	return strconv.FormatFloat(x, 'g', 4, 64) + suffix
}

// canvas is the elements of a picture.
type canvas struct{ strings.Builder }

func (c *canvas) text(x, y float64, attributes, text string) {
	fmt.Fprintf(c, "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", x, y, attributes, html.EscapeString(text))
}

func (c *canvas) rule(x1, y1, x2, y2 float64) {
	fmt.Fprintf(c, "<path d=\"M%.1f %.1fL%.1f %.1f\" stroke=\"#ddd\"/>\n", x1, y1, x2, y2)
}

func (c *canvas) dot(x, y, radius float64, ink string) {
	fmt.Fprintf(c, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"%g\" fill=\"%s\"/>\n", x, y, radius, ink)
}

func (c *chart) svg() string {
	var xs, ys []float64
	for _, l := range c.lines {
		xs, ys = append(xs, l.x...), append(ys, l.y...)
	}
	c.x.fit(xs)
	c.y.fit(ys)
	const centred = `text-anchor="middle"`
	var out canvas
	out.text(left, 28, `font-size="16" font-weight="bold"`, c.title)
	out.text((left+right)/2, bottom+42, centred, c.x.title)
	out.text(-(top+bottom)/2, 22, centred+` transform="rotate(-90)"`, c.y.title)
	for _, tick := range c.x.ticks {
		x := c.x.place(tick, left, right)
		out.rule(x, top, x, bottom)
		out.text(x, bottom+19, centred, tickLabel(tick))
	}
	for _, tick := range c.y.ticks {
		y := c.y.place(tick, bottom, top)
		out.rule(left, y, right, y)
		out.text(left-8, y+4, `text-anchor="end"`, tickLabel(tick))
	}
	legend := left
	for i, l := range c.lines {
		ink, points := inks[i%len(inks)], make([]string, len(l.x))
		for j := range l.x {
			x, y := c.x.place(l.x[j], left, right), c.y.place(l.y[j], bottom, top)
			points[j] = fmt.Sprintf("%.1f,%.1f", x, y)
			out.dot(x, y, 3, ink)
		}
		fmt.Fprintf(&out, "<polyline points=\"%s\" fill=\"none\" stroke=\"%s\" stroke-width=\"2\"/>\n", strings.Join(points, " "), ink)
		out.dot(legend+5, top-21, 5, ink)
		out.text(legend+15, top-17, `text-anchor="start"`, l.name)
		legend += 40 + 7*float64(len(l.name))
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#222">
<title>%s</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, chartWidth, chartHeight, html.EscapeString(c.title), out.String())
}

// draw writes c, if there is one and charts were asked for.
func (h *harness) draw(c *chart) error {
	if c == nil || h.charts == "" {
		return nil
	}
	return os.WriteFile(filepath.Join(h.charts, c.file), []byte(c.svg()), 0o644)
}
