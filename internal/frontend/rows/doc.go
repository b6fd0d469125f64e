// Package rows moves keys and values between files and a database.
// docs/import.md describes the files.
//
// An import has two steps. Read decodes and checks the whole file, and keeps its
// rows in a temporary file; File.Store then writes them. So bad input is found
// before anything is written, wherever it is, and memory stays small.
package rows
