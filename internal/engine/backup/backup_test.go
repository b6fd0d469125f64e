package backup

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/ordaindb/ordain/txn"
)

var fewRows = []Row{
	{Key: []byte("\x00alice"), Data: []byte("100"), Timestamp: 7, Position: 2},
	{Key: []byte("\x01tlease"), Data: []byte{}, Timestamp: 9, Expires: 300},
}

func encode(t testing.TB, rows []Row) []byte {
	var data bytes.Buffer
	w := NewWriter(&data, 9, 3)
	for _, row := range rows {
		if err := w.Add(row); err != nil {
			t.Fatal(err)
		}
	}
	if info, err := w.Finish(); err != nil || info != (Info{9, 3, int64(len(rows)), int64(data.Len())}) {
		t.Fatalf("got %+v, %v", info, err)
	}
	return data.Bytes()
}

func decode(in io.Reader) (rows []Row, err error) {
	r, err := NewReader(in, "monday")
	if err != nil {
		return nil, err
	}
	err = r.Each(func(row Row) error {
		row.Key, row.Data = bytes.Clone(row.Key), bytes.Clone(row.Data)
		rows = append(rows, row)
		return nil
	})
	return rows, err
}

func wantRefused(t *testing.T, what string, data []byte, reason txn.Reason, text string) {
	t.Helper()
	if _, err := decode(bytes.NewReader(data)); !errors.Is(err, reason) || !strings.Contains(err.Error(), "monday") || !strings.Contains(err.Error(), text) {
		t.Fatalf("%s: got %v, want %s with %q", what, err, reason, text)
	}
}

// frames returns the stamp and then each frame.
func frames(data []byte) [][]byte {
	all := [][]byte{data[:stampSize]}
	for data = data[stampSize:]; len(data) > 0; {
		size := frameHeaderSize + int(binary.LittleEndian.Uint32(data[1:])) + checksumSize
		all, data = append(all, data[:size]), data[size:]
	}
	return all
}

func TestFirstVersionStaysReadable(t *testing.T) {
	data, _ := hex.DecodeString("4f524441494e424b0100000050eafd0b48090000000900000000000000033c23a3145dfd5010523200000028b52ffd0000490100" +
		"0600616c69636507000000000000000200033130300701746c65617365090000000000000000ac0200c49b18302cf989b945010000000280c5b8bdb9d5efda")
	if rows, err := decode(iotest.OneByteReader(bytes.NewReader(data))); err != nil || fmt.Sprint(rows) != fmt.Sprint(fewRows) {
		t.Errorf("got %v, %v\n%x", rows, err, encode(t, fewRows))
	}
}

func TestEveryCutAndFlippedBitIsRefused(t *testing.T) {
	data := encode(t, fewRows)
	for size := range data {
		wantRefused(t, fmt.Sprint("cut at ", size), data[:size], txn.ErrCorruption, "incomplete")
	}
	for bit := range 8 * len(data) {
		flipped := bytes.Clone(data)
		flipped[bit/8] ^= 1 << (bit % 8)
		wantRefused(t, fmt.Sprint("bit ", bit), flipped, txn.ErrCorruption, "offset")
	}
	wantRefused(t, "two in one", slices.Concat(data, data), txn.ErrCorruption, "follows the end")
}

func TestFramesCannotBeDroppedRepeatedOrSwapped(t *testing.T) {
	rows := make([]Row, 3)
	random := rand.NewChaCha8([32]byte{})
	for i := range rows {
		rows[i] = Row{Key: []byte{0, byte(i)}, Data: make([]byte, frameTarget), Timestamp: 1}
		_, _ = random.Read(rows[i].Data[:frameTarget/2])
	}
	data := encode(t, rows)
	got, err := decode(bytes.NewReader(data))
	if err != nil || !slices.EqualFunc(got, rows, func(a, b Row) bool { return bytes.Equal(a.Data, b.Data) }) || len(data) > 2*frameTarget {
		t.Fatalf("%d bytes give %d rows and %v", len(data), len(got), err)
	}
	parts := frames(data)
	for _, order := range [][]int{{0, 1, 2, 4, 5}, {0, 1, 2, 2, 3, 4, 5}, {0, 1, 3, 2, 4, 5}, {0, 1, 5}, {0, 2, 3, 4, 5}} {
		var spliced []byte
		for _, i := range order {
			spliced = append(spliced, parts[i]...)
		}
		wantRefused(t, fmt.Sprint(order), spliced, txn.ErrCorruption, "checksum")
	}
}

func TestOtherFilesAreRefusedByName(t *testing.T) {
	wantRefused(t, "newer", append(stamp(version+1), "anything"...), txn.ErrNewerFormat, "backup format version 2")
	wantRefused(t, "gzip", []byte("\x1f\x8b\x08 and so on, for a while"), txn.ErrInvalidArgument, "not an Ordain backup")
}

func TestFailedReadIsNotTakenForTheEnd(t *testing.T) {
	_, err := decode(io.MultiReader(bytes.NewReader(encode(t, fewRows)), iotest.ErrReader(errors.New("bad cable"))))
	if !errors.Is(err, txn.ErrStorageFailure) || !strings.Contains(err.Error(), "bad cable") {
		t.Errorf("got %v", err)
	}
}

func wantRowsOrRefusal(t *testing.T, data []byte) {
	rows, err := decode(bytes.NewReader(data))
	if class := txn.ClassOf(err); err != nil && class != txn.Damaged && class != txn.Invalid {
		t.Fatalf("got %v", err)
	}
	if err == nil && slices.ContainsFunc(rows, func(r Row) bool { return r.Timestamp == 0 }) {
		t.Fatalf("got %v", rows)
	}
}

func FuzzReader(f *testing.F) {
	f.Add(encode(f, fewRows))
	f.Add(encode(f, nil))
	f.Fuzz(wantRowsOrRefusal)
}

// FuzzFrame gets past the checksums, and with compress past the compression too.
func FuzzFrame(f *testing.F) {
	f.Add(byte(rowsFrame), true, fewRows[0].appendTo(nil))
	f.Add(byte(rowsFrame), false, []byte("\x28\xb5\x2f\xfd\xe0\x00\x00\x00\x00\x10\x00\x00\x00"))
	f.Add(byte(endFrame), false, []byte{0})
	f.Fuzz(func(t *testing.T, kind byte, compress bool, payload []byte) {
		var data bytes.Buffer
		w := NewWriter(&data, 9, 1)
		if compress {
			payload = w.encoder.EncodeAll(payload, nil)
		}
		w.endFrame(append(w.beginFrame(kind), payload...))
		w.info.Rows = 1
		_, _ = w.Finish()
		wantRowsOrRefusal(t, data.Bytes())
	})
}
