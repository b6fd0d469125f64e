package datadir

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/raftlog"
)

func TestNoFlippedBitPassesForAnIdentity(t *testing.T) {
	files, id := memfs.New(), Identity{Token: 7, Map: cluster.New(1, 7, 2), Replicas: []raftlog.Replica{{Group: 1, ID: 65537}}}
	if err := errors.Join(files.MkdirAll("/d"), Write(files, "/d", id)); err != nil {
		t.Fatal(err)
	}
	if got, err := Read(files, "/d"); err != nil || !reflect.DeepEqual(got, id) {
		t.Fatalf("got %+v, %v", got, err)
	}
	data, err := vfs.ReadFile(files, "/d/NODE")
	if err != nil {
		t.Fatal(err)
	}
	for bit := range 8 * len(data) {
		data[bit/8] ^= 1 << (bit % 8)
		if _, err := decode(data); err == nil {
			t.Errorf("bit %d goes unnoticed", bit)
		}
		data[bit/8] ^= 1 << (bit % 8)
	}
}

func TestNewerIdentityIsRefusedByName(t *testing.T) {
	_, err := decode(fmt.Appendf(nil, identityHeader, format.Newest+1, 0))
	if _, ok := errors.AsType[*fault.NewerFormat](err); !ok {
		t.Errorf("got %v", err)
	}
}

func TestTheFileHasTheVersionOfItsMap(t *testing.T) {
	old := cluster.New(1, 7, 1)
	old.SetFormat(format.V1)
	for _, c := range []struct {
		m    *cluster.Map
		want format.Version
	}{{nil, format.V1}, {old, format.V1}, {cluster.New(1, 7, 1), format.Newest}} {
		files := memfs.New()
		if err := errors.Join(files.MkdirAll("/d"), Write(files, "/d", Identity{Token: 7, Map: c.m})); err != nil {
			t.Fatal(err)
		}
		data, err := vfs.ReadFile(files, "/d/NODE")
		if err != nil || !strings.HasPrefix(string(data), fmt.Sprintf("ordain node %d ", c.want)) {
			t.Errorf("want version %d, got %q, %v", c.want, data, err)
		}
		if named := strings.Contains(string(data), "format"); named != (c.want > format.V1) {
			t.Errorf("version %d is written as %q", c.want, data)
		}
		data[len("ordain node ")] ^= '1' ^ '2'
		if _, err := decode(data); err == nil {
			t.Errorf("%q passes, though its lines disagree", data)
		}
	}
}

// FuzzIdentity also covers the map that nodes send each other.
func FuzzIdentity(f *testing.F) {
	f.Add(fmt.Appendf(nil, `{"token":7,"map":%s}`, cluster.New(1, 7, 2).Encode()))
	f.Fuzz(func(t *testing.T, body []byte) {
		id, err := decode(append(fmt.Appendf(nil, identityHeader, format.Newest, xxhash.Sum64(body)), body...))
		if err != nil || id.Map == nil {
			return
		}
		for vShard := range uint16(id.Map.VShards) {
			if g := id.Map.Group(vShard); g == nil || len(g.Voters) == 0 {
				t.Fatalf("vShard %d has no voter", vShard)
			}
		}
	})
}
