package github

import (
	"time"

	"golang.org/x/time/rate"
)

// A secondary limit also counts GitHub's own computing time, so no fixed pace is sure to stay under it. Each one halves
// the pace and the concurrency, and each calm period after it undoes one halving.
const (
	maxHalvings = 3
	calmPeriod  = 5 * time.Minute
)

type slowdown struct {
	halvings int
	// fullSlots is the concurrency without any halving.
	fullSlots   int
	recoveredAt time.Time
}

func (p *pacer) slowDown() {
	if p.halvings == 0 {
		p.fullSlots = p.slots
	}
	p.setHalvings(min(p.halvings+1, maxHalvings))
}

func (p *pacer) recoverPace(now time.Time) {
	if p.halvings > 0 && now.Sub(p.budget.BlockedUntil) >= calmPeriod && now.Sub(p.recoveredAt) >= calmPeriod {
		p.recoveredAt = now
		p.setHalvings(p.halvings - 1)
	}
}

func (p *pacer) setHalvings(halvings int) {
	for _, write := range []bool{false, true} {
		if pace := p.queueOf(Normal, write).pace; pace.Limit() != rate.Inf {
			pace.SetLimit(pace.Limit() * rate.Limit(int(1)<<p.halvings) / rate.Limit(int(1)<<halvings))
		}
	}
	p.halvings, p.slots = halvings, max(1, p.fullSlots>>halvings)
}
