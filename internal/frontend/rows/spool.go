package rows

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/ordaindb/ordain/txn"
)

// spoolMemory is how much a spool holds before it needs a file.
const spoolMemory = 8 << 20

// spool is bytes that are appended and read back. All but the last few are in a
// temporary file.
type spool struct {
	file    *os.File
	written int64
	tail    []byte
}

func (s *spool) size() int64 { return s.written + int64(len(s.tail)) }

func (s *spool) append(p []byte) (err error) {
	if s.tail = append(s.tail, p...); len(s.tail) < spoolMemory {
		return nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "ordain-import-"); err != nil {
			return spoolFailure(err)
		}
		// Where an open file can lose its name, not even a kill leaves it behind.
		os.Remove(s.file.Name())
	}
	if _, err := s.file.Write(s.tail); err != nil {
		return spoolFailure(err)
	}
	s.written, s.tail = s.size(), s.tail[:0]
	return nil
}

func spoolFailure(err error) error {
	return &txn.Error{Reason: txn.ErrOutOfSpace, Cause: err,
		Message: fmt.Sprintf("cannot keep the rows in a temporary file: %v; free some space, or set TMPDIR to another directory", err)}
}

// from returns a reader of the bytes from offset on.
func (s *spool) from(offset int64) io.Reader {
	tail := bytes.NewReader(s.tail[max(offset-s.written, 0):])
	if offset >= s.written {
		return tail
	}
	return io.MultiReader(io.NewSectionReader(s.file, offset, s.written-offset), tail)
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close()
		os.Remove(s.file.Name())
	}
}
