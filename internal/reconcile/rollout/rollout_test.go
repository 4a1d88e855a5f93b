package rollout

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

var scannedAt = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// Digests are stored. If one changed, an upgrade would make every control a new version and lose its hold.
func TestVersionsKeepTheirReleasedDigests(t *testing.T) {
	for name, c := range map[string]struct {
		version store.Version
		want    string
	}{
		"plain":                 {store.Version{}, "fc056dbd6adb5ae1d66966ca2efa0879"},
		"in a later revision":   {store.Version{Revision: 9, OrgWasManaged: true}, "fc056dbd6adb5ae1d66966ca2efa0879"},
		"removed":               {store.Version{Removed: true}, "6b7f582931b6a442381baa391c731723"},
		"delegated":             {store.Version{Delegated: true}, "cdc392c32a8cf02a5f8c4739ff0b6c99"},
		"partial":               {store.Version{Partial: true}, "98fd18f51267d10c7d080525d2171fff"},
		"delegated and partial": {store.Version{Delegated: true, Partial: true}, "58c542d4fa1dfacd76169bcb4379fc6a"},
	} {
		c.version.Mode, c.version.Spec = policy.Enforce, []byte(`{"a":1}`)
		if got := Propose(store.Control{}, c.version).Latest().Digest; got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestWhatANewVersionDoesToAHeldOne(t *testing.T) {
	version := func(mode policy.Mode, spec string, partial, removed bool) *store.Version {
		v := store.Version{Mode: mode, Spec: []byte(spec), Partial: partial, Removed: removed}
		return Propose(store.Control{}, v).Latest()
	}
	var (
		old, large = version(policy.Enforce, "1", false, false), version(policy.Enforce, "2", true, false)
		edited     = version(policy.Enforce, "3", true, false)
		manual     = version(policy.Manual, "2", true, false)
		report     = version(policy.Report, "2", true, false)
		off        = version(policy.Off, "2", true, false)
		widened    = version(policy.Enforce, "2", false, false)
		removed    = version(policy.Enforce, "2", true, true)
		peak       = store.Impact{Repos: 500, Uncounted: true}
		held       = store.Control{Accepted: old, Candidate: large, ScannedAt: scannedAt, Hold: "Too large", Peak: peak}
	)
	for name, c := range map[string]struct {
		version *store.Version
		want    store.Control
	}{
		"the same version stays held":     {large, held},
		"going back ends the hold":        {old, store.Control{Accepted: old}},
		"an edit is sized afresh":         {edited, store.Control{Accepted: old, Candidate: edited}},
		"a removal is sized afresh":       {removed, store.Control{Accepted: old, Candidate: removed}},
		"another mode keeps the peak":     {manual, store.Control{Accepted: old, Candidate: manual, Peak: peak}},
		"report mode is accepted at once": {report, store.Control{Accepted: report}},
		"off is accepted at once":         {off, store.Control{Accepted: off}},
		"with all in sight, it can count": {widened, store.Control{Accepted: old, Candidate: widened, Peak: store.Impact{Repos: 500}}},
	} {
		if got := Propose(held, *c.version); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestACandidatesNextMove(t *testing.T) {
	found := func(status plan.Status) plan.Plan { return plan.Plan{Findings: []plan.Finding{{Status: status}}} }
	size := func(repos int) Size { return Size{Impact: store.Impact{Repos: repos}} }
	for name, c := range map[string]struct {
		facts   Facts
		inOrg   store.Assessment
		scanned bool
		want    Move
	}{
		"an unread org":            {inOrg: store.Assessment{Unread: true}, facts: Facts{InRepos: true}, want: MoveWait},
		"an unknown org":           {inOrg: store.Assessment{Plan: found(plan.Unknown)}, want: MoveWait},
		"an unsupported control":   {inOrg: store.Assessment{Plan: found(plan.Unsupported)}, want: MoveWait},
		"that hides no change":     {inOrg: store.Assessment{Plan: found(plan.Unsupported), Whole: true}, want: MoveAccept},
		"that repositories get":    {inOrg: store.Assessment{Plan: found(plan.Unsupported), PerRepo: true}, want: MoveAccept},
		"small, in the org alone":  {inOrg: store.Assessment{Impact: store.Impact{Repos: 10}}, want: MoveAccept},
		"large, in the org alone":  {inOrg: store.Assessment{Impact: store.Impact{Repos: 11}}, want: MoveHold},
		"repositories not listed":  {facts: Facts{InRepos: true}, want: MoveScan},
		"too few to need a scan":   {facts: Facts{InRepos: true, Listed: true, Repos: 10}, want: MoveAccept},
		"enough to pass the limit": {facts: Facts{InRepos: true, Listed: true, Repos: 11}, want: MoveScan},
		"scanned, and small":       {facts: Facts{InRepos: true, Size: size(10)}, scanned: true, want: MoveAccept},
		"scanned, and large":       {facts: Facts{InRepos: true, Size: size(11)}, scanned: true, want: MoveHold},
		"few, but a deletion would wait": {
			facts: Facts{InRepos: true, Listed: true, Repos: 1, Limits: policy.Limits{AlwaysHold: []policy.Hold{policy.HoldDelete}}},
			want:  MoveScan,
		},
	} {
		control := store.Control{Candidate: &store.Version{}}
		if c.scanned {
			control.ScannedAt = scannedAt
		}
		c.facts.InOrg, c.facts.Limits.MaxChanges = &c.inOrg, 10
		if got, reason := NextMove(control, c.facts); got != c.want || strings.Contains(reason, "max_changes") != (got == MoveHold) {
			t.Errorf("%s: got move %d (%q), want %d", name, got, reason, c.want)
		}
	}
}

func TestOnlyALowerModeTakesEffectAtOnce(t *testing.T) {
	for _, c := range []struct{ accepted, candidate, want policy.Mode }{
		{policy.Enforce, "", policy.Enforce},
		{policy.Enforce, policy.Manual, policy.Manual},
		{policy.Manual, policy.Enforce, policy.Manual},
		{policy.Report, policy.Enforce, policy.Report},
	} {
		control := store.Control{Accepted: &store.Version{Mode: c.accepted}}
		if c.candidate != "" {
			control.Candidate = &store.Version{Mode: c.candidate}
		}
		if got := ModeOf(control, control.Accepted); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestWhichControlSucceedsARemovedOne(t *testing.T) {
	for name, c := range map[string]struct {
		edit func(next, last *store.Control)
		want bool
	}{
		"added with the removal":  {func(_, _ *store.Control) {}, true},
		"added after it":          {func(next, _ *store.Control) { next.Candidate.Revision++ }, true},
		"there before it":         {func(next, _ *store.Control) { next.Candidate.Revision-- }, false},
		"of another kind":         {func(next, _ *store.Control) { next.Kind = "registry" }, false},
		"only reporting":          {func(next, _ *store.Control) { next.Candidate.Mode = policy.Report }, false},
		"removed itself":          {func(next, _ *store.Control) { next.Candidate.Removed = true }, false},
		"from the org's own file": {func(next, _ *store.Control) { next.Candidate.Delegated = true }, false},
		"nothing was removed":     {func(_, last *store.Control) { last.Candidate.Removed = false }, false},
	} {
		next := store.Control{Kind: "ruleset", Candidate: &store.Version{Revision: 5, Mode: policy.Enforce}}
		last := store.Control{Kind: "ruleset", Candidate: &store.Version{Revision: 5, Mode: policy.Enforce, Removed: true}}
		c.edit(&next, &last)
		if got := Succeeds(next, last); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
