// Package evidence tells an auditor, from the journal, what was enforced in a period and what went past it.
package evidence

import (
	"cmp"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Report is the evidence for one period.
type Report struct {
	Heading
	Revisions []Revision `json:"revisions"`
	Orgs      []Org      `json:"orgs"`

	orgs []*orgRecord
	// unrecorded has the orgs that the policy named, and that have no journal.
	unrecorded []*orgRecord
	// pruned is set if the period starts with the oldest revision that is kept, which was not the first.
	pruned bool
	// subjects has the worst first.
	subjects []*subject
}

// Heading is how each view of a report starts.
type Heading struct {
	Summary
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	Made  time.Time `json:"made"`
	// FromStart is set if no Since was asked for. Each verdict then counts from the end of its control's first rollout.
	FromStart bool `json:"from_first_rollout,omitempty"`
}

// Span is a stretch of time, which may reach outside the period. An Until that is zero has not come yet.
type Span struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until,omitzero"`
}

func (s Span) overlaps(period Span) bool {
	return s.From.Before(period.Until) && (s.Until.IsZero() || !s.Until.Before(period.From))
}

// reaches is like overlaps, but false of a span that ends just as the period begins.
func (s Span) reaches(period Span) bool {
	return s.overlaps(period) && (!s.Until.Equal(period.From) || s.From.Equal(s.Until))
}

// within returns the part of a span that lies in a period.
func (s Span) within(period Span) Span {
	return Span{later(s.From, period.From), earlier(cmp.Or(s.Until, period.Until), period.Until)}
}

// Revision is a policy, and when it was the newest.
type Revision struct {
	Span
	Number int64  `json:"number"`
	Source string `json:"source"`
	Digest string `json:"digest"`
	// Pull is nil unless one pull request is known to have made the edit.
	Pull *store.PullRequest `json:"pull_request,omitempty"`
	// Note is set if the revision is no edit of the policy's text.
	Note  string `json:"note,omitempty"`
	entry string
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
	site    site
}

// Control is one version of a control, and when it was in force.
type Control struct {
	Span
	ID string `json:"control"`
	// Revision is the policy that first stated this version.
	Revision int64           `json:"revision"`
	Mode     policy.Mode     `json:"mode"`
	Severity policy.Severity `json:"severity"`
	// Requires, Enforcement and MayBypass are a ruleset's.
	Requires    []string `json:"requires,omitempty"`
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
	// settings has those that its findings and changes were about.
	settings []string
	// inLineAt is when the place was last seen in line before. It is zero if the journal does not say.
	inLineAt time.Time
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
