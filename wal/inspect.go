package wal

// Visitor receives what Inspect finds, in the log's order. Any field may be
// nil. An error from one ends the walk, and Inspect returns it. Records are
// valid only during the call.
type Visitor struct {
	// Segment is called for each segment that exists, before its batches.
	Segment func(SegmentInfo) error
	// Batch is called for each batch up to Report.LastGood.
	Batch func(BatchInfo, []Record) error
	// Salvaged is called last, for each batch in Report.Readable.
	Salvaged func(BatchInfo, []Record) error
}

// SegmentInfo describes a segment file.
type SegmentInfo struct {
	File   string
	Number uint64
	Size   int64
}

// BatchInfo describes a batch.
type BatchInfo struct {
	File   string
	Offset int64
	// First and Last are the positions of its records.
	First, Last Position
	// Durable is how far the log had been acknowledged when it was written.
	Durable Position
	// Size is its length in the file, with header and padding.
	Size int
	// RawSize and StoredSize measure its payload before and after compression.
	RawSize, StoredSize int
	// Compression is "none" or "s2".
	Compression string
}

// End says how a log ends.
type End int

const (
	// CleanEnd is a log with no trace of a write after its last good batch.
	CleanEnd End = iota
	// TornTail is a log that ends in writes that a crash interrupted. Open drops them.
	TornTail
	// Corrupt is a log that Open refuses.
	Corrupt
)

func (e End) String() string { return [...]string{"clean end", "torn tail", "corruption"}[e] }

// Range is the positions from First to Last, both included.
type Range struct{ First, Last Position }

// Report is what Inspect found in a log.
type Report struct {
	End End
	// Sealed reports that the log was closed properly.
	Sealed bool
	// File and Offset are where the damage is, or else where the log ends.
	File   string
	Offset int64
	// Corruption is the error that Open gives, if End is Corrupt.
	Corruption *CorruptionError
	// The records from First to LastGood are intact. There are none if
	// LastGood is less than First.
	First, LastGood Position
	// Acknowledged is the highest position that is proved to have been
	// acknowledged. Those after LastGood that are not in Readable are lost.
	Acknowledged Position
	// Readable is the intact records beyond the damage or the tear.
	Readable []Range
	// BadControlCopy reports that one of the two copies in the control file is
	// damaged or torn. That loses nothing, and Open repairs it.
	BadControlCopy bool
}

// Inspect walks the log in dir as Open would, but changes nothing and takes no
// lock. Damage goes into the Report. The error is for a failed read, a newer
// format, a visitor's error, or a directory with no log (fs.ErrNotExist).
//
// A log that is being written may seem torn or corrupt when it is not.
func Inspect(dir string, o Options, v Visitor) (Report, error) {
	env, err := o.environment()
	if err != nil {
		return Report{}, err
	}
	defer env.release() //nolint:errcheck // Nothing was written.
	s := scanner{fs: env.fs, dir: dir, visitor: v}
	err = env.patient.Bounded(func() error {
		pin, err := env.fs.Pin(dir)
		if err != nil {
			return err
		}
		defer pin.Close()
		return s.scan()
	})
	return s.report, err
}
