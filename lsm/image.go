package lsm

import (
	"encoding/binary"
	"io"
	"slices"
)

// imageHeaderSize is the stamp and the length of the manifest.
const imageHeaderSize = stampSize + 4

// Image is a durable checkpoint as a stream: its manifest, then its tables. It
// pins those tables until Close, and is not safe for concurrent use.
type Image struct {
	store    *Store
	tree     *tree
	state    []byte
	horizon  uint64
	size     int64
	head     []byte
	tables   run
	verifier *tableVerifier
	err      error
}

// Export returns the last durable checkpoint, for Import. It does no I/O.
func (s *Store) Export() (*Image, error) {
	v, err := s.pin()
	if err != nil {
		return nil, err
	}
	m := manifest{state: v.state, horizon: v.horizon, nextNumber: s.nextNumber.Load(), runs: v.tree.runs}
	encoded := m.encode()
	head := binary.LittleEndian.AppendUint32(imageFormat.appendStamp(nil), uint32(len(encoded)))
	im := &Image{
		store: s, tree: v.tree, state: v.state, horizon: v.horizon,
		head: append(head, encoded...), tables: slices.Collect(allTables(m.runs)),
	}
	im.size = int64(len(im.head))
	for _, t := range im.tables {
		im.size += t.size
	}
	return im, nil
}

// State returns the checkpoint's state, which must not be changed.
func (im *Image) State() []byte { return im.state }

// Horizon returns the checkpoint's horizon.
func (im *Image) Horizon() uint64 { return im.horizon }

// Size returns the length of the whole stream.
func (im *Image) Size() int64 { return im.size }

// Read implements io.Reader. A damaged table fails it by that table's end.
func (im *Image) Read(p []byte) (n int, err error) {
	switch {
	case im.err != nil || len(p) == 0:
		return 0, im.err
	case len(im.head) > 0:
		n = copy(p, im.head)
		im.head = im.head[n:]
		return n, nil
	case len(im.tables) == 0:
		return 0, io.EOF
	case im.verifier == nil:
		im.verifier = newTableVerifier(&im.tables[0].tableInfo)
	}
	if n, im.err = im.verifier.read(im.tables[0], p); im.verifier.done() {
		im.tables, im.verifier = im.tables[1:], nil
	}
	return n, im.err
}

// Close releases the tables.
func (im *Image) Close() error {
	if im.tree != nil {
		im.store.unpin(im.tree)
	}
	im.tree, im.tables, im.err = nil, nil, ErrClosed
	return nil
}
