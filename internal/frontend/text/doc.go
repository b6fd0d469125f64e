// Package text reads text files as editors and spreadsheets save them, and
// gives their lines in UTF-8.
//
// It takes UTF-8, UTF-16 and UTF-32, with or without a byte-order mark, and any
// line ending. A file that is none of these is read as Windows-1252 if it looks
// Western, which the caller must then tell the user. Nothing is ever replaced by
// U+FFFD: what cannot be decoded is an error that names the line.
package text
