package cluster

import (
	"errors"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
)

func TestAMapOfVersion1IsThatOfTheFirstRelease(t *testing.T) {
	const want = `{"id":1,"version":1,"vshards":1,"replicas":1,"members":[{"id":1,"token":7}],"last_node":1,` +
		`"groups":[{"id":0,"voters":[65537],"founder":65537,"leader":1,"changed":1}]}`
	m := New(1, 7, 1)
	m.SetFormat(format.V1)
	if got := string(m.Encode()); got != want {
		t.Errorf("got %s", got)
	}
}

func TestTheFormatOutlastsChangesAndPromotions(t *testing.T) {
	for _, version := range []format.Version{format.V1, format.Newest} {
		m := New(1, 7, 1)
		m.SetFormat(version)
		m = m.Next()
		m.Async, m.Replicas = true, 2
		successor := m.Add("b", 8).ID
		got, err := Decode(m.Promote(successor, 2).Encode())
		if err != nil || got.ActiveFormat() != version {
			t.Errorf("version %d became %+v, %v", version, got, err)
		}
	}
}

func TestAMapOfAnUnknownFormatIsRefused(t *testing.T) {
	m := New(1, 7, 1)
	m.SetFormat(format.Newest + 1)
	_, err := Decode(m.Encode())
	if _, ok := errors.AsType[*fault.NewerFormat](err); !ok {
		t.Errorf("got %v", err)
	}
}
