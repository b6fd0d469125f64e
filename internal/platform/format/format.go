// Package format numbers the versions of what a database stores and logs.
//
// A database has one active version. It writes nothing newer, so an older binary
// can still open it or share its cluster, until `ordain cluster finalize` raises
// the version for good. What was written under an earlier one stays readable.
package format

// Version covers the stored formats and the rules by which a log entry executes.
type Version uint8

const (
	// V1 is that of the first release.
	V1 Version = 1
	// V2 adds the checks of a replay.
	V2 Version = 2
	// Newest is the highest that this binary knows.
	Newest = V2
)
