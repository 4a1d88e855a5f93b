package rollout

import (
	"reflect"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestWhyARolloutIsHeld(t *testing.T) {
	type impact = store.Impact
	everything, waits := impact{Deletes: true, Creates: true, Adopts: true, Subjects: true}, impact{Waits: "its own hold"}
	always := []policy.Hold{policy.HoldDelete, policy.HoldCreate, policy.HoldAdopt, policy.HoldOIDCSubject}
	grant, revoke := []policy.Hold{policy.HoldGrant}, []policy.Hold{policy.HoldRevoke}
	maxAdditions := 20
	// The limits are 10 changes, 20 additions and 2 removals. want is a part of the reason, or empty if there is no hold.
	for name, c := range map[string]struct {
		repos, org, peak        impact
		unread, doubtful, ahead int
		always                  []policy.Hold
		first, perRepo          bool
		want                    string
	}{
		"changes at the limit":     {repos: impact{Repos: 10}},
		"changes over it":          {repos: impact{Repos: 11}, want: "remove something on 11 repositories"},
		"changes through the org":  {org: impact{Repos: 11}, want: "remove something on 11 repositories"},
		"blocked at the limit":     {repos: impact{Repos: 10, Blocked: 10}},
		"blocked over it":          {repos: impact{Repos: 11, Blocked: 11}, want: "stop every push"},
		"unread at the limit":      {unread: 10},
		"unread over it":           {unread: 11, want: "Make them readable"},
		"unread count as changed":  {repos: impact{Repos: 9}, unread: 2, want: "may pass `limits.max_changes`"},
		"partly read ones too":     {repos: impact{Repos: 9}, doubtful: 2, want: "may pass `limits.max_changes`"},
		"additions at the limit":   {repos: impact{Added: 20}},
		"additions over it":        {repos: impact{Added: 21}, want: "newly bind 21 repositories"},
		"additions to a new org":   {repos: impact{Added: 21}, first: true},
		"unread count as added":    {repos: impact{Added: 19}, unread: 2, want: "may pass `limits.max_additions`"},
		"selected repositories":    {org: impact{Uncounted: true}, want: "only selected repositories"},
		"nothing is always held":   {repos: everything},
		"none of what always is":   {repos: impact{Repos: 1}, always: always},
		"a deletion":               {repos: impact{Deletes: true}, always: always[:1], want: "`delete`"},
		"a creation, in a new org": {org: impact{Creates: true}, always: always[1:2], first: true, want: "`create`"},
		"an adoption":              {org: impact{Adopts: true}, always: always[2:3], want: "`adopt`"},
		"an OIDC subject":          {repos: impact{Subjects: true}, always: always[3:], want: "`oidc_subject`"},
		"a first step that waits":  {org: waits, want: "its own hold"},
		"with no version before":   {org: waits, first: true},
		"in a per-repo control":    {org: waits, perRepo: true},

		"removals at the limit":  {repos: impact{Losing: []int64{1, 2}}, org: impact{Losing: []int64{2}}},
		"removals over it":       {repos: impact{Losing: []int64{1, 2}}, org: impact{Losing: []int64{3}}, want: "from 3 people"},
		"an unread team":         {repos: impact{LosingUncounted: true}, want: "may pass `limits.max_removals`"},
		"roles at the limit":     {org: impact{Roles: 10}},
		"roles over it":          {org: impact{Roles: 11}, want: "11 roles"},
		"a grant":                {repos: impact{Grants: true}, always: grant, want: "`grant`"},
		"a revocation":           {org: impact{Revokes: true}, always: revoke, want: "`revoke`"},
		"a grant is no removal":  {repos: impact{Grants: true}, always: revoke},
		"a removal is no grant":  {repos: impact{Revokes: true}, always: grant},
		"the kind's own reason":  {org: impact{AlwaysHeld: "a new owner"}, first: true, want: "a new owner"},
		"which cannot be hidden": {peak: impact{AlwaysHeld: "a new owner"}, want: "a new owner"},

		"hidden repositories":        {repos: impact{Repos: 1}, peak: impact{Repos: 50}, want: "on 50 repositories"},
		"made by hand since":         {peak: impact{Repos: 50}, ahead: 50},
		"some made, the rest hidden": {peak: impact{Repos: 50}, ahead: 39, want: "on 50 repositories"},
	} {
		control := store.Control{Candidate: &store.Version{OrgWasManaged: !c.first}, Peak: c.peak}
		if !c.first {
			control.Accepted = &store.Version{}
		}
		size := Size{Impact: c.repos, Unread: c.unread, doubtful: c.doubtful, Ahead: c.ahead}
		limits := policy.Limits{MaxChanges: 10, MaxRemovals: 2, MaxAdditions: &maxAdditions, AlwaysHold: c.always}
		got := size.Hold(control, &store.Assessment{Impact: c.org, PerRepo: c.perRepo}, limits)
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestThePeakNeverShrinks(t *testing.T) {
	small := store.Impact{Repos: 1, Added: 1, Blocked: 1}
	large := store.Impact{
		Repos: 5, Added: 6, Blocked: 4, Uncounted: true, Deletes: true, Adopts: true, Subjects: true, Creates: true,
		Roles: 7, Grants: true, Revokes: true, Losing: []int64{1, 2}, AlwaysHeld: "a new owner",
	}
	for name, c := range map[string]struct{ before, now store.Impact }{"smaller": {large, small}, "larger": {small, large}} {
		got := Size{Impact: c.now}.Peak(store.Control{Peak: c.before}, &store.Assessment{Impact: c.now})
		if !reflect.DeepEqual(got, large) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestWhenAHeldRolloutIsDone(t *testing.T) {
	pending := plan.Plan{Changes: []plan.Change{{}}}
	for name, c := range map[string]struct {
		size  Size
		inOrg store.Assessment
		peak  store.Impact
		want  bool
	}{
		"the org is as wanted":     {inOrg: store.Assessment{Ahead: true}, peak: store.Impact{Repos: 50}, want: true},
		"the rest is at the limit": {size: Size{Ahead: 40}, peak: store.Impact{Repos: 50}, want: true},
		"the rest is over it":      {size: Size{Ahead: 39}, peak: store.Impact{Repos: 50}},
		"additions are hidden":     {size: Size{Ahead: 39}, peak: store.Impact{Added: 50}},
		"removals are hidden":      {size: Size{Ahead: 49}, peak: store.Impact{Repos: 50, Losing: []int64{1}}},
		"all are hidden":           {peak: store.Impact{Repos: 1}},
		"one still changes":        {size: Size{Ahead: 49, changing: 1}, peak: store.Impact{Repos: 50}},
		"one is unread":            {size: Size{Ahead: 49, Unread: 1}, peak: store.Impact{Repos: 50}},
		"the org still changes":    {size: Size{Ahead: 50}, inOrg: store.Assessment{Plan: pending}, peak: store.Impact{Repos: 50}},
	} {
		if got := c.size.IsDone(store.Control{Peak: c.peak}, &c.inOrg, policy.Limits{MaxChanges: 10}); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
