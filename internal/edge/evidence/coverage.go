package evidence

import (
	"cmp"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Coverage sorts an org's repositories by how a version of a control stood to them in the period.
type Coverage struct {
	// Covered ones were so for all the time that they were in the org, and Partly ones only for some of it.
	Covered  []string `json:"covered"`
	Partly   []string `json:"partly_covered,omitempty"`
	Excluded []string `json:"excluded"`
	// Archived ones are selected, and never written to. Unsupported ones are selected, and GitHub lacks the feature there.
	Archived    []string `json:"archived,omitempty"`
	Unsupported []string `json:"unsupported,omitempty"`
	// Unknown says why the lists could not be made, or lack some repositories.
	Unknown string `json:"unknown,omitempty"`
	// RecordedFrom is set if the lists say nothing of the time before.
	RecordedFrom time.Time `json:"recorded_from,omitzero"`
}

// describe fills in what each version required, and what it covered.
func (o *orgRecord) describe(versions []Control) {
	selective := map[string][]*Control{}
	for i := range versions {
		c := &versions[i]
		c.Severity = o.abouts.Of(c.ID).Severity
		kind, known := control.KindOf(o.request.Kinds, c.ID)
		if !known {
			continue
		}
		c.Enforcement, c.MayBypass = kind.Enforcement(c.version.Spec)
		if requirer, is := control.As[control.Requirer](kind); is {
			c.Requires = requirer.Requires(c.version.Spec)
		}
		if kind.Selection(c.version.Spec) != nil {
			c.Repos = &Coverage{Covered: []string{}, Excluded: []string{}}
			selective[c.ID] = append(selective[c.ID], c)
		}
	}
	repos := slices.SortedFunc(o.coverage.Repos(), func(a, b *coverage.RepoHistory) int { return cmp.Compare(a.Name, b.Name) })
	for id, versions := range selective {
		for _, repo := range repos {
			if intervals := repo.Intervals(id); o.wantsRepo(repo.ID) {
				for _, c := range versions {
					c.sort(repo.Name, intervals, o.timeline.period)
				}
			}
		}
		for _, c := range versions {
			if len(repos) == 0 {
				c.Repos.Unknown = notBegun
			}
		}
	}
}

// sort adds a repository to the list that fits how the version stood to it in a period.
func (c *Control) sort(name string, intervals []coverage.Interval, period Span) {
	span, r := c.within(period), c.Repos
	var states []store.CoverageState
	why := ""
	for i, in := range intervals {
		if in.State == store.Absent || !(Span{in.From, in.Until}).reaches(span) {
			continue
		}
		if i+1 < len(intervals) && in.Until.Before(span.Until) {
			switch next := intervals[i+1]; {
			case next.Origin == store.FromPolicy && next.Revision == c.Revision:
				continue // The record takes a moment to follow a new version.
			case next.Origin == store.FromStart:
				r.RecordedFrom = later(r.RecordedFrom, next.From)
				continue
			}
		}
		if states = append(states, in.State); in.State == store.CoverageUnknown {
			why = in.Why
		}
	}
	has := func(state store.CoverageState) bool { return slices.Contains(states, state) }
	switch {
	case len(states) == 0:
	case has(store.Covered) && (has(store.Unselected) || has(store.Unsupported) || has(store.NotInForce) || why != ""):
		r.Partly = append(r.Partly, name)
	case has(store.Covered):
		r.Covered = append(r.Covered, name)
	case has(store.Unsupported):
		r.Unsupported = append(r.Unsupported, name)
	case has(store.Archived):
		r.Archived = append(r.Archived, name)
	case has(store.Unselected) || has(store.NotInForce):
		r.Excluded = append(r.Excluded, name)
	default:
		r.Unknown = why
	}
}
