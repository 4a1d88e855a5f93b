package planner

import (
	"slices"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

func TestReadsByRESTAreSpreadEvenlyAndComeInTime(t *testing.T) {
	const repos = 1000
	for _, c := range []struct {
		trust, sweep time.Duration
		idStep       int64
		// most is how many repositories one sweep may read.
		most int
	}{
		{control.TrustHidden, time.Hour, 1, 47},
		{control.TrustHidden, time.Hour, 1000, 52},
		{control.TrustShown, time.Hour, 1, 8},
		{control.TrustHidden, 6 * time.Hour, 1, 345},
		{control.TrustHidden, 24 * time.Hour, 1, repos},
	} {
		start := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
		now, readAt := start, slices.Repeat([]time.Time{start}, repos)
		e := &Planner{Sweep: c.sweep, Now: func() time.Time { return now }}
		for ; now.Sub(start) < 3*c.trust; now = now.Add(c.sweep) {
			reads := 0
			for i := range readAt {
				if now.Sub(readAt[i]) > c.trust {
					t.Fatalf("%+v: repository %d has gone unread for %v", c, i, now.Sub(readAt[i]))
				}
				if !e.isTrusted(700_000_000+int64(i)*c.idStep, readAt[i], c.trust) {
					reads, readAt[i] = reads+1, now
				}
			}
			if reads > c.most || reads > 0 && now.Equal(start) {
				t.Fatalf("%+v: %d reads in the sweep after %v", c, reads, now.Sub(start))
			}
		}
	}
}

func TestOnlyWhatABatchShowsWholeIsTrustedWithoutAnEarlierRead(t *testing.T) {
	e := &Planner{Now: time.Now}
	if !e.isTrusted(1, time.Time{}, control.TrustShown) || e.isTrusted(1, time.Time{}, control.TrustHidden) {
		t.Error("the wrong one is trusted")
	}
}

func TestWhichBatchServesAScan(t *testing.T) {
	var b batches
	web, before := control.Repo{ID: 7, Name: "web"}, time.Now()
	finish := b.begin(1, []facts.Ref{{ID: web.ID, Name: web.Name}}, nil)
	// The write overtakes the answer.
	b.outdate(1, web.ID, "labels")
	finish(map[int64]facts.Repo{web.ID: {"hasWikiEnabled": []byte("true")}})
	for name, c := range map[string]struct {
		org    int64
		repo   control.Repo
		since  time.Time
		family string
		serves bool
	}{
		"another family":          {1, web, before, "ruleset", true},
		"the family that wrote":   {1, web, before, "labels", false},
		"a scan that began later": {1, web, time.Now().Add(time.Second), "ruleset", false},
		"after a rename":          {1, control.Repo{ID: web.ID, Name: "site"}, before, "ruleset", false},
		"after a transfer":        {2, web, before, "ruleset", false},
	} {
		if read, found := b.find(c.org, c.repo, c.since, c.family); found != c.serves || found && len(read.shown) != 1 {
			t.Errorf("%s: found is %v, with %v", name, found, read.shown)
		}
	}
}
