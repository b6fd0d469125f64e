package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// studyVShards measures what a transaction of micro costs a cluster of three.
func studyVShards(ctx context.Context, h *harness) (*table, error) {
	h.metered = true
	defer func() { h.metered = false }()
	t := newTable("transactions", "vShards", "per second", "messages", "bytes sent", "CPU µs, servers", "CPU µs, client")
	for _, vshards := range []int{4, 16, 64} {
		for crossShard, kind := range []string{"single-shard", "cross-shard"} {
			err := h.with(ctx, clusterMicro(kind, vshards, 1000, float64(crossShard)), func(r *runner) error {
				before, err := r.traffic(ctx)
				if err != nil {
					return err
				}
				runs, operations := make([]cost, min(h.rounds, 3)), 0.0
				for i := range runs {
					if runs[i], err = r.cost(ctx, r.clients); err != nil {
						return err
					}
					operations += float64(runs[i].Operations)
				}
				after, err := r.traffic(ctx)
				perSecond, own, servers := medianCost(runs)
				t.add(kind, float64(vshards), perSecond, (after.messages-before.messages)/operations, (after.bytes-before.bytes)/operations, servers, own)
				return err
			})
			if err != nil {
				return nil, fmt.Errorf("%d vShards, %s: %w", vshards, kind, err)
			}
		}
	}
	return t, nil
}

// traffic is what the nodes have sent each other.
type traffic struct{ messages, bytes float64 }

func (s *site) traffic(ctx context.Context) (t traffic, err error) {
	for _, address := range s.metrics {
		page, err := fetch(ctx, "http://"+address+"/metrics")
		if err != nil {
			return t, err
		}
		for name, sum := range map[string]*float64{"ordain_peer_messages_sent_total": &t.messages, "ordain_peer_sent_bytes_total": &t.bytes} {
			_, rest, _ := strings.Cut(page, "\n"+name+" ")
			text, _, _ := strings.Cut(rest, "\n")
			count, err := strconv.ParseFloat(text, 64)
			if err != nil {
				return t, fmt.Errorf("the node has no metric %s", name)
			}
			*sum += count
		}
	}
	return t, nil
}

func fetch(ctx context.Context, url string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	return string(page), err
}
