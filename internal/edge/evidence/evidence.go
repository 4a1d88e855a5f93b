// Package evidence tells an auditor, from the journal, what was enforced in a period and what went past it.
package evidence

import (
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Report is the evidence for one period.
type Report struct {
	Since     time.Time  `json:"since"`
	Until     time.Time  `json:"until"`
	Made      time.Time  `json:"made"`
	Revisions []Revision `json:"revisions"`
	Orgs      []Org      `json:"orgs"`
}

// Span is a stretch of time, which may reach outside the period. An Until that is zero has not come yet.
type Span struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until,omitzero"`
}

func (s Span) overlaps(period Span) bool {
	return s.From.Before(period.Until) && (s.Until.IsZero() || !s.Until.Before(period.From))
}

// Revision is a policy, and when it was the newest.
type Revision struct {
	Span
	Number int64  `json:"number"`
	Source string `json:"source"`
	Digest string `json:"digest"`
}

// Org is the evidence for one org.
type Org struct {
	Login    string      `json:"org"`
	Journal  store.Chain `json:"journal"`
	Controls []Control   `json:"controls"`
	Drifts   []Drift     `json:"drifts"`
	Waivers  []Waiver    `json:"waivers"`
	Bypasses []Bypass    `json:"bypasses"`
	Periods  []Period    `json:"periods"`
}

// Place is a control, or all of them, in an org or in one of its repositories.
type Place struct {
	Control string `json:"control,omitempty"`
	Repo    string `json:"repo,omitempty"`
}

// Control is one version of a control, and when it was in force.
type Control struct {
	Span
	ID string `json:"control"`
	// Revision is the policy that first stated this version.
	Revision int64       `json:"revision"`
	Mode     policy.Mode `json:"mode"`
	// Enforcement and MayBypass are a ruleset's.
	Enforcement string   `json:"enforcement,omitempty"`
	MayBypass   []string `json:"may_bypass,omitzero"`
	// Repos is nil for a control of the org as a whole.
	Repos *Coverage `json:"repositories,omitempty"`
	// Adopted names the places where it took over what was already there.
	Adopted []string `json:"adopted,omitempty"`
	version *store.Version
}

// Drift is a time during which a place differed from the policy. It starts when Plumbline learned of that.
type Drift struct {
	Span
	Place
	// Actor is empty if it is not known who caused it. CausedAt and Source go with it.
	Actor    string    `json:"actor"`
	CausedAt time.Time `json:"caused_at,omitzero"`
	Source   string    `json:"source,omitempty"`
	// Seconds passed until it ended, from its cause if that is known.
	Seconds float64 `json:"seconds,omitempty"`
	Ending  Ending  `json:"ending"`
	// Changes are Plumbline's writes, such as C34, and Fields what is known to have differed.
	Changes []string `json:"changes,omitempty"`
	Fields  []string `json:"fields,omitempty"`
	Message string   `json:"message,omitempty"`
	// writes has each write's own cause, changes and fields.
	writes []*Drift
}

// Ending says how a drift ended.
type Ending string

// The endings.
const (
	Open              Ending = "open"
	Repaired          Ending = "repaired"
	EndedWithoutWrite Ending = "in line without a write"
	LetGo             Ending = "no longer managed"
)

// Waiver is one that was asked for. If it never started, its span is the time for which it waited.
type Waiver struct {
	Span
	Place
	ID        string   `json:"id"`
	Asker     string   `json:"asker"`
	Approvers []string `json:"approvers"`
	Reason    string   `json:"reason"`
	Started   bool     `json:"started"`
	Emergency bool     `json:"emergency,omitempty"`
	EndedBy   string   `json:"ended_by,omitempty"`
	// Rule is the one rule that was lifted, and InPolicy is set for one of the policy's exceptions.
	Rule     string `json:"rule,omitempty"`
	InPolicy bool   `json:"in_policy,omitempty"`
}

// Bypass is a push that GitHub let past a protection.
type Bypass struct {
	At     time.Time `json:"at"`
	Actor  string    `json:"actor"`
	Repo   string    `json:"repo"`
	Ref    string    `json:"ref,omitempty"`
	Commit string    `json:"commit,omitempty"`
	Of     string    `json:"of"`
	// Rules is empty for classic branch protection, and where GitHub has not shown them.
	Rules store.BypassedRules `json:"rules,omitempty"`
}

// Period is a time during which Plumbline did not enforce something.
type Period struct {
	Span
	Place
	State  State  `json:"state"`
	Detail string `json:"detail,omitempty"`
}

// State says why something was not enforced.
type State string

// The states.
const (
	Unmanaged  State = "not managed"
	Paused     State = "paused"
	Reporting  State = "only reporting"
	Manual     State = "manual"
	Off        State = "off"
	Held       State = "held"
	Unreadable State = "could not see"
)

// Request says what evidence is wanted.
type Request struct {
	Kinds []control.Driver
	Orgs  []store.Org
	// A Since that is zero means from the start, and an Until that is zero up to now.
	Since, Until time.Time
	// Repos returns an org's repositories as they are now.
	Repos func(context.Context, store.Org) ([]control.Repo, error)
}

// Gather reads the evidence from the store.
func Gather(ctx context.Context, q store.Queries, request Request) (Report, error) {
	report := Report{
		Since: request.Since.UTC(), Until: request.Until.UTC(), Made: time.Now().UTC(), Revisions: []Revision{}, Orgs: []Org{},
	}
	if report.Until.IsZero() || report.Until.After(report.Made) {
		report.Until = report.Made
	}
	revisions, err := q.Revisions(ctx)
	if err != nil {
		return Report{}, err
	}
	if report.Since.IsZero() && len(revisions) > 0 {
		report.Since = revisions[0].At.UTC()
	}
	period := Span{report.Since, report.Until}
	for i, stored := range revisions {
		revision := Revision{Span: Span{From: stored.At.UTC()}, Number: stored.Number, Source: stored.Source, Digest: stored.Digest}
		if i+1 < len(revisions) {
			revision.Until = revisions[i+1].At.UTC()
		}
		if revision.overlaps(period) {
			report.Revisions = append(report.Revisions, revision)
		}
	}
	for _, stored := range request.Orgs {
		org, err := gatherOrg(ctx, q, request.Kinds, stored, period)
		if err != nil {
			return Report{}, err
		}
		cover(request.Kinds, org.Controls, func() ([]control.Repo, error) { return request.Repos(ctx, stored) })
		report.Orgs = append(report.Orgs, org)
	}
	return report, nil
}

func gatherOrg(ctx context.Context, q store.Queries, kinds []control.Driver, stored store.Org, period Span) (org Org, err error) {
	org.Login = stored.Login
	if org.Journal, err = q.CheckChain(ctx, stored.ID, func(string) {}); err != nil {
		return org, err
	}
	// What comes after the period tells how the things that began in it ended.
	r := newReplay(period.From, kinds)
	for entry, err := range q.Journal(ctx, stored.ID, 0) {
		if err != nil {
			return org, err
		}
		r.take(entry)
	}
	if err := r.finish(ctx, q, stored); err != nil {
		return org, err
	}
	var unseen []*Period
	if org.Bypasses, unseen, err = bypasses(ctx, q, stored.ID, period); err != nil {
		return org, err
	}
	org.Controls, org.Drifts, org.Waivers = within(period, r.controls), within(period, r.drifts), within(period, r.waivers)
	org.Periods = within(period, append(r.periods, unseen...))
	return org, nil
}

func (s Span) span() Span { return s }

// within returns the items that overlap a period, the earliest first.
func within[T interface{ span() Span }](period Span, items []*T) []T {
	kept := []T{}
	for _, item := range items {
		if (*item).span().overlaps(period) {
			kept = append(kept, *item)
		}
	}
	slices.SortStableFunc(kept, func(a, b T) int { return a.span().From.Compare(b.span().From) })
	return kept
}
