package lsm

import (
	"encoding/binary"
	"errors"

	"github.com/ordaindb/ordain/internal/platform/fault"
)

// imageName stands for the stream in errors.
const imageName = "LSM image"

var errNotFinished = errors.New("lsm: Install before a successful Finish")

// Importer receives an Image into new files beside a store's own. It changes
// nothing that is read until Install. It must end with Install or Abort before
// the store is closed, and is not safe for concurrent use.
type Importer struct {
	out    output
	offset int64
	// head collects the header and the manifest.
	head     []byte
	manifest *manifest
	// slots are the manifest's tables that are still to come.
	slots    []**table
	verifier *tableVerifier
	finished bool
	err      error
}

// Import returns an Importer into s.
func (s *Store) Import() *Importer { return &Importer{out: output{store: s}} }

// Write implements io.Writer. After an error the import can only be aborted.
func (im *Importer) Write(p []byte) (int, error) {
	s := im.out.store
	if im.err == nil {
		im.err = s.enter()
	}
	if im.err != nil {
		return 0, im.err
	}
	defer s.leave()
	written := 0
	for n := 0; written < len(p); written += n {
		if im.manifest == nil {
			n, im.err = im.writeHead(p[written:])
		} else {
			n, im.err = im.writeTable(p[written:])
		}
		if im.err != nil {
			return written, im.err
		}
		im.offset += int64(n)
	}
	return written, nil
}

// headSize returns how long the head is known to be.
func (im *Importer) headSize() int {
	if len(im.head) < imageHeaderSize {
		return imageHeaderSize
	}
	return imageHeaderSize + int(binary.LittleEndian.Uint32(im.head[stampSize:]))
}

func (im *Importer) writeHead(p []byte) (int, error) {
	n := min(len(p), im.headSize()-len(im.head))
	if im.head = append(im.head, p[:n]...); len(im.head) < imageHeaderSize {
		return n, nil
	}
	if err := imageFormat.checkStamp(im.head, imageName, 0); err != nil || len(im.head) < im.headSize() {
		return n, err
	}
	m, err := decodeManifest(im.head[imageHeaderSize:], imageName)
	if err != nil {
		return n, err
	}
	im.manifest, im.head = m, nil
	for _, r := range m.runs {
		for i := range r.tables {
			im.slots = append(im.slots, &r.tables[i])
		}
	}
	return n, nil
}

func (im *Importer) writeTable(p []byte) (int, error) {
	if len(im.slots) == 0 {
		return 0, &fault.Corruption{File: imageName, Offset: im.offset, Cause: "data follows the end of the image"}
	}
	if im.verifier == nil {
		t, err := im.out.create((*im.slots[0]).tableInfo)
		if err != nil {
			return 0, err
		}
		*im.slots[0], im.verifier = t, newTableVerifier(&t.tableInfo)
	}
	p = im.verifier.wanted(p[:min(len(p), writeSize)])
	start := im.offset - im.verifier.offset
	if err := im.verifier.add(p, imageName); err != nil {
		if damage := asCorruption(err); damage != nil {
			damage.Offset += start
		}
		return 0, err
	}
	if err := im.out.write(p); err != nil || !im.verifier.done() {
		return len(p), err
	}
	im.slots, im.verifier = im.slots[1:], nil
	return len(p), im.out.finish()
}

// Finish checks that the whole image has arrived, intact, and is on disk.
func (im *Importer) Finish() error {
	if im.err == nil && (im.manifest == nil || len(im.slots) > 0) {
		im.err = &fault.Corruption{File: imageName, Offset: im.offset, Cause: "the image is incomplete"}
	}
	im.finished = im.err == nil
	return im.err
}

// State returns the image's state, once that has arrived.
func (im *Importer) State() []byte {
	if im.manifest == nil {
		return nil
	}
	return im.manifest.state
}

// Install atomically and durably replaces the store's content, state and
// horizon with the image's, and drops its memtables and pending checkpoints.
// The writer must be paused and hold no Prefetch. Open iterators keep the old
// content. If the disk is full nothing has changed, and Install may be tried again.
func (im *Importer) Install() error {
	s := im.out.store
	if im.err != nil {
		return im.err
	}
	if !im.finished {
		return errNotFinished
	}
	if err := s.enter(); err != nil {
		return err
	}
	defer s.leave()
	var err error
	done := make(chan struct{})
	s.commit(&edit{image: im.manifest, written: im.out.tables, done: func(result error) {
		err = result
		close(done)
	}})
	s.runtime.Await(done, nil)
	if err == nil {
		im.out.tables, im.err = nil, ErrClosed
	}
	s.update(s.retryNow)
	return err
}

// Abort removes what was received, unless it was installed.
func (im *Importer) Abort() {
	_ = im.out.closeFile() // The file is about to be removed.
	im.out.store.discard(im.out.tables)
	im.out.tables, im.err = nil, ErrClosed
}
