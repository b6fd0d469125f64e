// Package backup reads and writes the backup format: the stored rows of a
// database at one timestamp, in compressed frames. docs/formats.md has it to
// the byte.
//
// Each frame's checksum covers the one before, and the last frame marks the
// end. So a backup that is cut, reordered or spliced never passes for a whole
// one. The package links neither the engine nor gRPC, and its errors are
// *txn.Error.
package backup
