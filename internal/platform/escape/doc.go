// Package escape writes keys and values, which are any bytes, as text that
// fits on a line, and reads that text back.
//
// \xNN stands for a byte and \\ for a backslash. For every s,
// Parse(String(s)) is s.
package escape
