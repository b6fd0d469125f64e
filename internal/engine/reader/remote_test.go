package reader

import (
	"bytes"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/vshard"
)

func FuzzFrameBodies(f *testing.F) {
	f.Add((&query{group: 1, Fetch: vshard.Fetch{Span: vshard.Span{Lower: []byte("a")}, Count: 1 << 30}}).appendTo(nil))
	f.Add((&answer{Page: vshard.Page{More: true, Rows: []vshard.Row{{Key: []byte("k")}}}}).appendTo(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := wire.NewReader(data)
		if q := readQuery(&in); q.Count < 0 || q.Count > maxPageRows || q.Bytes < 0 || q.Bytes > maxPageBytes {
			t.Errorf("a query asks for %d rows and %d bytes", q.Count, q.Bytes)
		}
		a := decodeAnswer(data)
		encoded := a.appendTo(nil)
		if again := decodeAnswer(encoded); !bytes.Equal(again.appendTo(nil), encoded) {
			t.Errorf("the answer %x does not come back as it was", encoded)
		}
	})
}
