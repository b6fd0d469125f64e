package cluster

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
)

// MaxVShards is the most vShards that a database can have.
const MaxVShards = 1024

// MapKey is where the metadata group stores the Map.
const MapKey = "map"

// Map is the members and placement of a database. One that is shared never
// changes: a change is made on its Next.
type Map struct {
	// ID is random. Parent is the ID that the database had before its last
	// promotion, if there was one.
	ID      uint64 `json:"id"`
	Parent  uint64 `json:"parent,omitempty"`
	Version uint64 `json:"version"`
	// Format is 0 for format.V1, whose maps do not name it. It never falls.
	Format format.Version `json:"format,omitempty"`

	VShards  int `json:"vshards"`
	Replicas int `json:"replicas"`
	// Async makes one node the only voter of every group.
	Async bool `json:"async,omitempty"`

	Members []Member `json:"members"`
	// LastNode is the highest node ID ever given. None is given twice.
	LastNode uint16 `json:"last_node"`
	// Groups is sorted by ID.
	Groups []Group `json:"groups"`
}

// Member is one node.
type Member struct {
	ID      uint16 `json:"id"`
	Address string `json:"address,omitempty"`
	// Token names its data directory. A node that lost its disk has a new
	// one, and so is never taken for the member that it was.
	Token uint64 `json:"token"`
	// Sequences marks the nodes chosen for the sequencer. With none marked, it
	// is placed as a vShard is.
	Sequences bool `json:"sequences,omitempty"`
	// Leaving marks a member whose replicas are being moved away.
	Leaving bool `json:"leaving,omitempty"`
}

// Group is where one Raft group should be. Its leader moves it there.
type Group struct {
	ID       uint16   `json:"id"`
	Voters   []uint64 `json:"voters"`
	Learners []uint64 `json:"learners,omitempty"`
	// Departing are replicas that are no longer wanted, but that the group may
	// still count on. They keep their data, so one can be wanted again.
	Departing []uint64 `json:"departing,omitempty"`
	// Bootstrap is the replica that the group began with.
	Bootstrap uint64 `json:"founder"`
	// Leader is the node that should lead, for an even spread.
	Leader uint16 `json:"leader"`
	// Changed is the Version that last changed its replicas.
	Changed uint64 `json:"changed"`
}

// Members returns the group's replicas.
func (g *Group) Members() raftlog.Members {
	return raftlog.Members{Voters: g.Voters, Learners: g.Learners}
}

// ReplicaOn returns the ID of the group's replica on a node, or 0.
func (g *Group) ReplicaOn(node uint16) uint64 {
	return cmp.Or(replicaOn(g.Voters, node), replicaOn(g.Learners, node))
}

// Keeps reports whether a replica is wanted or departing. Any other is deleted.
func (g *Group) Keeps(id uint64) bool { return g.Members().Has(id) || slices.Contains(g.Departing, id) }

func replicaOn(ids []uint64, node uint16) uint64 {
	for _, id := range ids {
		if vshard.NodeOf(id) == node {
			return id
		}
	}
	return 0
}

// GroupName names a group for people, and its folder in a data directory.
func GroupName(group uint16) string {
	switch group {
	case vshard.Sequencer:
		return "sequencer"
	case vshard.Metadata:
		return "metadata"
	}
	return fmt.Sprintf("vshard-%d", group)
}

// New returns the Map of a database on one node, at the newest format version.
func New(id, token uint64, vShards int) *Map {
	m := &Map{ID: id, Version: 1, VShards: vShards, Replicas: 1, Members: []Member{{ID: 1, Token: token}}, LastNode: 1}
	m.SetFormat(format.Newest)
	for group := range uint16(vShards) {
		m.Found(group, 1)
	}
	if vShards > 1 {
		m.Found(vshard.Sequencer, 1)
	}
	return m
}

// Found adds a group whose bootstrap replica is on node. Its ID must be above all others.
func (m *Map) Found(group, node uint16) {
	id := m.newReplica(node)
	m.Groups = append(m.Groups, Group{ID: group, Voters: []uint64{id}, Bootstrap: id, Leader: node, Changed: m.Version})
}

// newReplica returns an ID that no earlier Version has used.
func (m *Map) newReplica(node uint16) uint64 { return m.Version<<16 | uint64(node) }

// Next returns a copy of m with the next Version, to be changed.
func (m *Map) Next() *Map {
	next := *m
	next.Version++
	next.Members, next.Groups = slices.Clone(m.Members), slices.Clone(m.Groups)
	for i := range next.Groups {
		g := &next.Groups[i]
		g.Voters, g.Learners, g.Departing = slices.Clone(g.Voters), slices.Clone(g.Learners), slices.Clone(g.Departing)
	}
	return &next
}

// Successor returns the map that a node which has old should take on hearing of
// heard, or nil if it keeps old. old may be nil.
func Successor(old, heard *Map) *Map {
	switch {
	case old == nil:
		return heard
	case heard.VShards != old.VShards, heard.ID != old.ID && heard.Parent != old.ID:
		return nil
	}
	next := *heard
	if heard.ID == old.ID && heard.Version <= old.Version {
		if heard.Format <= old.Format {
			return nil
		}
		next = *old
	}
	// A binary of the first release drops the format from a map that it stores.
	next.Format = max(old.Format, heard.Format)
	return &next
}

// IsCluster reports whether the database is a cluster's, if only of one node.
// Any other has no metadata group, and no network.
func (m *Map) IsCluster() bool { return m.Group(vshard.Metadata) != nil }

// ActiveFormat returns the newest version that the database may write.
func (m *Map) ActiveFormat() format.Version { return max(m.Format, format.V1) }

// SetFormat makes v the active version.
func (m *Map) SetFormat(v format.Version) {
	m.Format = v
	if v == format.V1 {
		m.Format = 0 // The map is then encoded exactly as the first release does it.
	}
}

// Routes builds the table that places keys.
func (m *Map) Routes() *routing.Table { return routing.Even(m.VShards) }

// Group returns the group with that ID, or nil.
func (m *Map) Group(id uint16) *Group {
	if i, found := slices.BinarySearchFunc(m.Groups, id, func(g Group, id uint16) int { return int(g.ID) - int(id) }); found {
		return &m.Groups[i]
	}
	return nil
}

// Member returns the member with that ID, or nil.
func (m *Map) Member(id uint16) *Member {
	return m.find(func(n Member) bool { return n.ID == id })
}

// MemberWith returns the member whose directory has token, or nil.
func (m *Map) MemberWith(token uint64) *Member {
	return m.find(func(n Member) bool { return n.Token == token })
}

func (m *Map) find(match func(Member) bool) *Member {
	if i := slices.IndexFunc(m.Members, match); i >= 0 {
		return &m.Members[i]
	}
	return nil
}

// Add makes the node at address a member. One that had the address before is
// marked as leaving, and the new one takes over its role.
func (m *Map) Add(address string, token uint64) *Member {
	m.LastNode++
	added := Member{ID: m.LastNode, Address: address, Token: token}
	for i := range m.Members {
		if old := &m.Members[i]; old.Address == address {
			old.Leaving, added.Sequences = true, added.Sequences || old.Sequences
		}
	}
	m.Members = append(m.Members, added)
	return &m.Members[len(m.Members)-1]
}

// Settle drops the departing replicas, and the leaving members that hold no
// other. It is for a map that every group has reached, and reports whether
// there was anything to drop.
func (m *Map) Settle() (changed bool) {
	for i := range m.Groups {
		if len(m.Groups[i].Departing) > 0 {
			changed = true
		}
		m.Groups[i].Departing = nil
	}
	members := len(m.Members)
	m.Members = slices.DeleteFunc(m.Members, func(n Member) bool {
		return n.Leaving && !slices.ContainsFunc(m.Groups, func(g Group) bool { return g.ReplicaOn(n.ID) != 0 })
	})
	return changed || len(m.Members) < members
}

// Encode returns m as JSON.
func (m *Map) Encode() []byte {
	data, err := json.Marshal(m)
	if err != nil {
		panic("cluster: the map does not encode: " + err.Error())
	}
	return data
}

// Decode reads what Encode wrote.
func Decode(data []byte) (*Map, error) {
	m := new(Map)
	if err := json.Unmarshal(data, m); err != nil {
		return nil, err
	}
	return m, m.Check()
}

// Check reports whether m is one that this package could have made.
func (m *Map) Check() error {
	if m.Format > format.Newest {
		return &fault.NewerFormat{Format: "cluster map", Found: uint32(m.Format), Supported: uint32(format.Newest)}
	}
	if m.VShards < 1 || m.VShards > MaxVShards || m.Replicas < 1 || len(m.Members) == 0 || len(m.Groups) < m.VShards {
		return errors.New("the cluster map has impossible counts")
	}
	for i, g := range m.Groups {
		inPlace := int(g.ID) == i
		if i >= m.VShards {
			inPlace = g.ID >= vshard.Sequencer && g.ID > m.Groups[i-1].ID
		}
		if !inPlace || len(g.Voters) == 0 {
			return fmt.Errorf("the cluster map has an impossible group %d", g.ID)
		}
	}
	if (m.Group(vshard.Sequencer) != nil) != (m.VShards > 1) {
		return errors.New("the cluster map's sequencer does not fit its vShards")
	}
	return nil
}
