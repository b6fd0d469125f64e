package main

import (
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

type (
	planJSON struct {
		Route       string      `json:"route"`
		VShards     []int       `json:"vshards"`
		Reads       []string    `json:"reads"`
		Writes      []string    `json:"writes"`
		ReadRanges  []rangeJSON `json:"read_ranges"`
		WriteRanges []rangeJSON `json:"write_ranges"`
		Predicted   bool        `json:"predicted"`
		Class       string      `json:"class,omitempty"`
	}
	rangeJSON struct {
		From string `json:"from"`
		To   string `json:"to"`
	}
)

func printPlan(plan txn.Plan, nonAtomic, asJSON bool) error {
	p := planJSON{"sequenced", plan.VShards, escapeAll(plan.Reads), escapeAll(plan.Writes),
		escapeRanges(plan.ReadRanges), escapeRanges(plan.WriteRanges), plan.Predicted, plan.Class}
	if len(plan.VShards) == 1 {
		p.Route = "single-shard"
	} else if nonAtomic {
		p.Route = "non-atomic"
	}
	out := newOutput()
	if asJSON {
		out.json(p)
		return out.finish()
	}
	out.printf("route\t%s\n", p.Route)
	if p.Predicted {
		out.printf("predicted\t%s\n", p.Class)
	}
	for _, id := range p.VShards {
		out.printf("vshard\t%d\n", id)
	}
	list := func(access string, keys []string, ranges []rangeJSON) {
		for _, key := range keys {
			out.printf("%s\t%s\n", access, key)
		}
		for _, r := range ranges {
			out.printf("%s-range\t%s\t%s\n", access, r.From, r.To)
		}
	}
	list("read", p.Reads, p.ReadRanges)
	list("write", p.Writes, p.WriteRanges)
	return out.finish()
}

func escapeAll(keys []string) []string {
	escaped := make([]string, len(keys))
	for i, key := range keys {
		escaped[i] = escape.String(key)
	}
	return escaped
}

func escapeRanges(ranges []txn.Range) []rangeJSON {
	escaped := make([]rangeJSON, len(ranges))
	for i, r := range ranges {
		escaped[i] = rangeJSON{escape.String(r.From), escape.String(r.To)}
	}
	return escaped
}
