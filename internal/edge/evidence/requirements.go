package evidence

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Requirement is the verdict on all controls whose `satisfies` names one requirement.
type Requirement struct {
	ID      string  `json:"requirement"`
	Verdict Verdict `json:"verdict"`
	// Severity is that of the worst control with that verdict.
	Severity   policy.Severity `json:"severity"`
	Controls   []string        `json:"controls"`
	Text       string          `json:"summary"`
	RepoCounts Counts          `json:"repo_counts"`
	OrgCounts  Counts          `json:"org_control_counts"`
}

// claim says that a control of an org satisfies a requirement.
type claim struct {
	org     *orgRecord
	control string
}

// claims returns the controls of each requirement. Both today's policy and those of the period count, so that taking a
// requirement off a control that failed does not improve the verdict.
func (r Report) claims(ctx context.Context, q store.Queries) (map[string]map[claim]bool, error) {
	all := map[string]map[claim]bool{}
	add := func(o *orgRecord, stated map[string]policy.About, today bool) {
		for id, about := range stated {
			// A control that came after the period is no part of it.
			if !o.request.wantsControl(id) || today && !o.timeline.concerns(id) {
				continue
			}
			for _, requirement := range about.Satisfies {
				if all[requirement] == nil {
					all[requirement] = map[claim]bool{}
				}
				all[requirement][claim{o, id}] = true
			}
		}
	}
	for _, o := range r.orgs {
		add(o, o.abouts.Stated, true)
	}
	read := map[string]bool{}
	for _, revision := range r.Revisions {
		if read[revision.Digest] {
			continue
		}
		read[revision.Digest] = true
		files, err := q.RevisionFiles(ctx, revision.Number)
		if err != nil {
			return nil, err
		}
		p, problems := policy.LoadFiles(files, revision.entry)
		if p == nil {
			return nil, fmt.Errorf("this build cannot read revision %d of the policy: %w", revision.Number, problems.Err())
		}
		for _, o := range slices.Concat(r.orgs, r.unrecorded) {
			if own := p.For(cmp.Or(o.Name, o.Login)); own != nil {
				add(o, own.About, false)
			}
		}
	}
	return all, nil
}

// judgeRequirements returns the requirements, the worst first.
func judgeRequirements(claims map[string]map[claim]bool, subjects []*subject) []Requirement {
	all := []Requirement{}
	for id, controls := range claims {
		var own []*subject
		judged := map[claim]bool{}
		for _, s := range subjects {
			if c := (claim{s.org, s.control}); controls[c] {
				own, judged[c] = append(own, s), true
			}
		}
		summary, worst := summarize(own)
		r := Requirement{
			ID: id, Verdict: summary.Verdict, Text: summary.Text, RepoCounts: summary.RepoCounts, OrgCounts: summary.OrgCounts,
		}
		if len(worst) > 0 {
			r.Text += " " + worst[0].sentence()
		}
		if len(own) > 0 {
			r.Severity = own[0].severity
		}
		names, unrecorded := map[string]bool{}, map[string]bool{}
		for c := range controls {
			names[c.control] = true
			if len(own) == 0 {
				r.Severity = r.Severity.Worst(c.org.abouts.Of(c.control).Severity)
			}
			if !judged[c] && c.org.timeline.controls[c.control] == nil {
				unrecorded[c.control+" in "+c.org.Login] = true
			}
		}
		for _, name := range slices.Sorted(maps.Keys(unrecorded)) {
			r.Verdict, r.Text = r.Verdict.worst(Unknown), r.Text+" The journal has no record of "+name+"."
		}
		r.Controls = slices.Sorted(maps.Keys(names))
		all = append(all, r)
	}
	slices.SortFunc(all, func(a, b Requirement) int {
		return cmp.Or(b.Verdict.rank()-a.Verdict.rank(), b.Severity.Compare(a.Severity),
			b.RepoCounts.Gaps-a.RepoCounts.Gaps, cmp.Compare(a.ID, b.ID))
	})
	return all
}

// ByRequirement is the view that groups the verdicts by `satisfies`.
type ByRequirement struct {
	Heading
	Counts       Counts        `json:"requirement_counts"`
	Requirements []Requirement `json:"requirements"`
}

// ByRequirement groups the report's verdicts by the requirements that their controls satisfy.
func (r Report) ByRequirement(ctx context.Context, q store.Queries) (ByRequirement, error) {
	claims, err := r.claims(ctx, q)
	view := ByRequirement{Heading: r.Heading, Requirements: judgeRequirements(claims, r.subjects)}
	if len(view.Requirements) == 0 {
		view.Verdict, view.Text = Unknown, "No control names a requirement. List them in the policy, under `about.satisfies`."
		return view, err
	}
	for _, requirement := range view.Requirements {
		view.Counts.add(requirement.Verdict)
	}
	view.Verdict = view.Requirements[0].Verdict
	view.Text = view.Counts.sentence("requirement", "met") + " Over all controls: " + r.Text
	return view, err
}
