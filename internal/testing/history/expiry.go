package history

// CheckExpiry reports a *Violation unless, in a history of Reads and of Puts
// with a TTL, each value is there from its commit timestamp for just that long.
// A key has one Put, and those of a transaction have the same TTL.
func CheckExpiry(history []*Txn) error {
	writers := map[string]*Txn{}
	for _, t := range history {
		for _, op := range t.Ops {
			if op.Kind == Put {
				writers[op.Key] = t
			}
		}
	}
	for _, reader := range history {
		saw := map[*Txn]bool{}
		for _, op := range reader.Ops {
			if op.Kind != Read || reader.Outcome != Committed {
				continue
			}
			writer, seen := writers[op.Key], op.Value != ""
			before, again := saw[writer]
			switch saw[writer] = seen; {
			case writer == nil || writer.Outcome == Refused:
				if seen {
					return violation("nobody wrote what was read from "+op.Key, reader)
				}
			case again && seen != before:
				return violation("values that expire together are seen apart", writer, reader)
			case !fitsLifetime(writer, reader, seen):
				return violation("a read does not match the time to live", writer, reader)
			}
		}
	}
	return nil
}

func fitsLifetime(writer, reader *Txn, seen bool) bool {
	// Transactions that share a timestamp may have run in either order.
	if at, from := max(reader.Timestamp, reader.At), writer.Timestamp; at != 0 && from != 0 && reader.Timestamp != from {
		return seen == (from <= at && at < from+uint64(writer.Ops[0].TTL))
	}
	return true
}
