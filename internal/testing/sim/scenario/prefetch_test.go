package scenario

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/txn"
)

// coldReads runs transactions, many at once, on keys that are only in tables
// that a restart has left unread. It counts who had to read them.
func (w world) coldReads(vShards int) (prefetched, inExecution uint64) {
	const rows, clients = 600, 12
	key := func(n int) string { return fmt.Sprintf("row/%04d", n%rows) }
	m := w.embed(vShards)
	for first := 0; first < rows; first += 50 {
		batch := txn.New()
		for n := first; n < first+50; n++ {
			batch.Put(key(n), txn.Int(1)).Put(key(n)+"/ballast", txn.String(strings.Repeat("b", 300)))
		}
		w.commit(m, batch)
	}
	w.churn(m)
	w.Must(m.Stop())
	w.Must(m.Start())
	var waits []func()
	for client := range clients {
		waits = append(waits, w.Go(func() {
			for n := client * rows / clients; n < (client+1)*rows/clients; n += 10 {
				// The hot key makes some wait for a lock, beyond their own epoch.
				t := txn.New().Add("hot", txn.Int(1)).Add(key(n), txn.Value(key(n+5))).Get(key(n)).WithID(key(n))
				got := w.commit(m, t).Reads[0].Value
				w.require(string(got) == "2", "%s holds %q, want 2", key(n), got)
			}
		}))
	}
	for _, wait := range waits {
		wait()
	}
	for _, v := range w.status(m).VShards {
		prefetched, inExecution = prefetched+v.PrefetchedKeys, inExecution+v.ExecutionReads
	}
	return prefetched, inExecution
}

func TestExecutionReadsNoDiskForDeclaredKeys(t *testing.T) {
	for _, vShards := range []int{1, 3} {
		for _, off := range []bool{false, true} {
			t.Run(fmt.Sprintf("vshards=%d,off=%t", vShards, off), func(t *testing.T) {
				run(t, func(w world) {
					w.Options.NoPrefetch = off
					prefetched, inExecution := w.coldReads(vShards)
					w.require(off && prefetched == 0 && inExecution > 0 || !off && prefetched > 0 && inExecution == 0,
						"%d keys were prefetched, and execution read %d", prefetched, inExecution)
				})
			})
		}
	}
}
