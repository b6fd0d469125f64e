package cluster

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ordaindb/ordain/vshard"
)

func allUp(uint16) bool { return true }

// checkPlacement checks a map in which every member is up.
func checkPlacement(m *Map, deleted map[[2]uint64]bool) error {
	load := map[uint16]int{}
	for _, n := range m.Members {
		if !n.Leaving {
			load[n.ID] = 0
		}
	}
	for _, g := range m.Groups[:m.VShards] {
		nodes := map[uint16]bool{}
		for _, id := range slices.Concat(g.Voters, g.Departing) {
			if nodes[vshard.NodeOf(id)] || deleted[[2]uint64{uint64(g.ID), id}] {
				return fmt.Errorf("%+v has two replicas on a node, or one that was deleted", g)
			}
			nodes[vshard.NodeOf(id)] = true
		}
		for _, id := range g.Voters {
			if load[vshard.NodeOf(id)]++; m.Member(vshard.NodeOf(id)).Leaving {
				return fmt.Errorf("%+v stays on a node that leaves", g)
			}
		}
		if len(g.Voters) != m.Replicas || g.ReplicaOn(g.Leader) == 0 {
			return fmt.Errorf("%+v lacks a voter or its leader", g)
		}
	}
	if loads := slices.Sorted(maps.Values(load)); loads[len(loads)-1]-loads[0] > 1 {
		return fmt.Errorf("the load is %v", load)
	}
	return m.Check()
}

func TestPlacementStaysEvenAndNeverRevivesAReplica(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		m, deleted := New(1, 1, 1+random.IntN(12)).Next(), map[[2]uint64]bool{}
		for m.Replicas = 1 + random.IntN(3); len(m.Members) < m.Replicas; {
			m.Add(fmt.Sprint("n", m.LastNode), 0)
		}
		m.Place(allUp)
		for range 30 {
			m = m.Next()
			staying := len(slices.DeleteFunc(slices.Clone(m.Members), func(n Member) bool { return n.Leaving }))
			switch n := &m.Members[random.IntN(len(m.Members))]; random.IntN(4) {
			case 0:
				m.Add(fmt.Sprint("n", m.LastNode), 0)
			case 1:
				for _, g := range m.Groups {
					for _, id := range g.Departing {
						deleted[[2]uint64{uint64(g.ID), id}] = true
					}
				}
				m.Settle()
			default:
				n.Leaving = !n.Leaving && staying > m.Replicas
			}
			m.Place(allUp)
			if err := checkPlacement(m, deleted); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
		}
	}
}
