package calvin

// Sent returns the number of the last letter to address that has a logged
// receipt, and of the last one written. Offline tools judge by them whether the
// states of several logs fit together.
func (m *Outbox) Sent(address uint16) (acknowledged, sent uint64) {
	i, found := m.find(address)
	if !found {
		return 0, 0
	}
	c := &m.peers[i]
	return c.sent - uint64(len(c.unacked)), c.sent
}

// ContinueDigest makes a Scheduler from NewSchedulerAt go on from the digest of
// the vShard that it is a copy of.
func (s *Scheduler) ContinueDigest(digest uint64) { s.digest = digest }

// Peers yields the address of each log that letters went to or came from.
func (m *Outbox) Peers(yield func(uint16) bool) {
	for i := range m.peers {
		if !yield(m.peers[i].address) {
			return
		}
	}
}
