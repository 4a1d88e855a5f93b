package command

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// status answers from the store, without a request.
func status(ctx context.Context, c *call) (string, error) {
	extent, err := c.extent(ctx)
	if err != nil {
		return "", err
	}
	controls, err := c.controls(ctx)
	if err != nil {
		return "", err
	}
	controls = slices.DeleteFunc(controls, func(k store.Control) bool { return extent.Control != "" && k.ID != extent.Control })
	stands, err := standing.Reader{Store: c.env.Store.Queries, Kinds: c.env.Kinds}.Org(ctx, c.env.Org())
	if err != nil {
		return "", err
	}
	standings := map[string]findingsAt{}
	found, holds, err := approval.Fold(c.env.Store.Current(ctx, c.org()).Map(func(here plan.Plan) plan.Plan {
		for _, f := range here.Findings {
			standings[f.Control] = standings[f.Control].with(f, extent.Repo)
		}
		here.Findings = slices.DeleteFunc(slices.Clone(here.Findings), func(f plan.Finding) bool { return f.Status == plan.OK })
		return here
	}).With(stands.Findings).Where(extent.Covers).Map(c.env.Abouts().Rate))
	if err != nil {
		return "", err
	}
	open, err := c.env.Store.CheckedExceptions(ctx, c.org())
	if err != nil {
		return "", err
	}
	open = slices.DeleteFunc(open, func(x store.Exception) bool {
		return x.Repo != 0 && extent.Repo != 0 && x.Repo != extent.Repo ||
			x.Control != "" && !slices.Contains(idsOf(controls), x.Control)
	})
	worst := map[string]policy.Severity{}
	for _, g := range found.Findings() {
		worst[g.Control] = worst[g.Control].Worst(g.Urgency())
	}
	slices.SortStableFunc(controls, func(a, b store.Control) int { return worst[b.ID].Compare(worst[a.ID]) })
	var rows [][]string
	for _, k := range controls {
		word := standings[k.ID].word(stands, k.ID, extent.Repo)
		rows = append(rows, []string{escape.CodeCell(k.ID), string(k.Latest().Mode), word, string(worst[k.ID])})
	}
	if len(rows) == 0 {
		return paragraphs(c.extentNote(), "No control of the policy applies here.", c.list(open)), nil
	}
	details, omitted := fit(found, "", c.room()/2)
	if stands.Progress != nil && extent.Repo == 0 {
		details = paragraphs(standing.HalfRead, details)
	}
	return "", c.show(ctx, holds.Display(c.org(), extent, omitted),
		paragraphs(c.extentNote(), table(c.room()/4, []string{"Control", "Mode", "Status", "Severity"}, rows), c.list(open), details))
}

// findingsAt is the worst that was found of a control in the whole org, or else in one repository and in the org itself.
type findingsAt struct{ here, inOrg plan.Status }

func (s findingsAt) with(f plan.Finding, repo int64) findingsAt {
	switch {
	case repo == 0 || f.RepoID == repo:
		s.here = s.here.Worst(f.Status)
	// The org's ruleset counts as waived when any repository has a waiver.
	case f.RepoID == 0 && f.Status != plan.Waived:
		s.inOrg = s.inOrg.Worst(f.Status)
	}
	return s
}

// word says how a control stands in the whole org, or in one repository.
func (s findingsAt) word(stands standing.Org, control string, repo int64) string {
	here := stands.Status(control, repo, s.here)
	if whole := stands.Controls[control]; repo == 0 && whole != nil {
		here = here.Worst(whole.Status)
	}
	switch {
	case here == plan.Off:
		return "not looked at"
	case here.Worst(s.inOrg) != here:
		return "**" + string(s.inOrg) + "** in the org"
	case here != plan.OK:
		return "**" + string(here) + "**"
	}
	return string(here)
}

// list describes waivers and pauses.
func (c *call) list(open []store.Exception) string {
	var rows [][]string
	for _, x := range open {
		what, state, reason := fmt.Sprintf("Waiver W%d", x.ID), "until "+prose.Time(x.End), ""
		switch {
		case x.Start.IsZero():
			state = "waits for approval"
		case x.Unlifted != "":
			state = "**has not taken effect**; ends " + prose.Time(x.End)
		case x.End.IsZero():
			state = "until `resume` or a new policy"
		}
		if x.Pause {
			what = "Pause"
		}
		if c.sees(x.Repo) {
			reason = escape.Markdown(prose.Cut(x.Reason, 200))
		}
		rows = append(rows, []string{what, coverage(x, escape.CodeCell), state, escape.Markdown(x.Asker), reason})
	}
	return table(c.room()/4, []string{"Exception", "Of", "Lasts", "Asked by", "Reason"}, rows)
}

// show stores an answer that puts a plan before people, so that `apply` can release what it holds.
func (c *call) show(ctx context.Context, showing store.DisplayedHolds, answer string) error {
	return c.commit(ctx, func(*store.Tx) (store.Step, error) {
		return store.Step{Answer: answer, Shows: []store.DisplayedHolds{showing}}, nil
	})
}

func showPlan(ctx context.Context, c *call) (string, error) {
	extent, err := c.extent(ctx)
	if err != nil {
		return "", err
	}
	previews, err := c.preview(ctx, extent, []store.Org{c.env.Org()})
	if err != nil {
		return "", err
	}
	whole := previews[0].Plan
	p, holds, err := approval.Fold(whole.Where(extent.Covers))
	if err != nil {
		return "", err
	}
	note, err := c.orgChangesNote(ctx, whole)
	if err != nil {
		return "", err
	}
	text, omitted := fit(p, totals(p), c.room())
	return "", c.show(ctx, holds.Display(c.org(), extent, omitted), paragraphs(c.extentNote(), text, note))
}

// extentNote keeps an answer beside the org's report, or beside the policy, from being taken for one about those.
func (c *call) extentNote() string {
	var said []string
	if c.atHome && !c.request.org {
		said = append(said, "This is about this repository alone. For the whole org, write `"+prefix+" "+c.verb.name+" org`.")
	} else if c.atPolicy && !c.request.org {
		said = append(said, "This is about this repository alone.")
	}
	if c.atPolicy {
		said = append(said, "The answer goes by the policy in force. A pull request's check shows what merging would change, "+
			"and once it is merged, `"+prefix+" apply` on it covers every org.")
	}
	return strings.Join(said, " ")
}

// orgChangesNote tells a repository that a control of its own has changes in the org, which it is not shown.
func (c *call) orgChangesNote(ctx context.Context, whole plan.Stream) (string, error) {
	if c.request.org || c.atHome {
		return "", nil
	}
	controls, err := c.controls(ctx)
	if err != nil {
		return "", err
	}
	var ids []string
	err = whole(func(here plan.Plan) error {
		if place := here.FirstPlace(); place.RepoID == 0 && len(here.Changes) > 0 && slices.Contains(idsOf(controls), place.Control) {
			ids = append(ids, escape.Code(place.Control))
		}
		return nil
	})
	if len(ids) == 0 {
		return "", err
	}
	return "The org itself has changes pending in " + prose.List(ids, 5) +
		". An owner can see them with `" + prefix + " plan org`.", err
}

func explainControl(ctx context.Context, c *call) (string, error) {
	extent, err := c.extent(ctx)
	if err != nil {
		return "", err
	}
	revision, p, err := c.Revisions.Policy(ctx)
	if err != nil {
		return "", err
	}
	var rows [][]string
	for _, origin := range p.Explain(c.env.Org().Name, extent.Control) {
		value, from := escape.CodeCell(prose.Cut(origin.Value, 300)), "default"
		if !c.sees(0) && (strings.HasPrefix(origin.Key, "repos.") || strings.HasPrefix(origin.Key, "conditions.repository_")) {
			value = "(about other repositories too)"
		}
		if origin.File != "" {
			from = escape.CodeCell(fmt.Sprintf("%s:%d", origin.File, origin.Line))
		}
		rows = append(rows, []string{escape.CodeCell(origin.Key), value, from})
	}
	if len(rows) == 0 {
		return escape.Code(extent.Control) + " is not in the central policy. The org has added it, or it is being removed.", nil
	}
	head := fmt.Sprintf("%s in revision %d of the policy:", escape.Code(extent.Control), revision.Number)
	return paragraphs(head, table(c.room(), []string{"Key", "Value", "From"}, rows)), nil
}
