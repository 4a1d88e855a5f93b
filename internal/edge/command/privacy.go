package command

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// An answer is read by everyone who can see the issue. This file decides what it may hold.

// sees reports whether the answer may give details of a repository or, for 0, of the whole org.
func (c *call) sees(repo int64) bool {
	return !c.isPublic() && (repo == c.repo.ID || c.atHome)
}

// extentRepo returns the repository that the line is about, or 0 for the whole org.
func (c *call) extentRepo() int64 {
	if c.request.org {
		return 0
	}
	return c.repo.ID
}

// elsewhere says where to ask for what this answer may not hold.
func (c *call) elsewhere(ctx context.Context) (string, error) {
	if c.isPublic() {
		return "This repository is public, so Plumbline gives no details here. An owner can ask in the org's report repository.", nil
	}
	name := c.env.OrgPolicy().Report.Repo
	address := c.env.GitHub().Host().Web + "/" + url.PathEscape(c.env.Org().Login) + "/" + url.PathEscape(name) + "/issues"
	issue, err := report.Find(ctx, c.env.Store.Queries, c.org())
	if issue.Number == 0 && strings.EqualFold(c.repo.Name, name) {
		return "Details about the whole org are given only in its report repository, and no owner has confirmed this one. " +
			"An owner can do that with `" + prefix + " apply org`.", err
	}
	said := fmt.Sprintf("Details about the whole org are given only in its report repository. Ask in [%s](%s).",
		escape.Markdown(cmp.Or(issue.Repo, name)), cmp.Or(issue.URL, address))
	if issue.Number == 0 {
		said += " If there is no such repository, have an owner create it as a private one."
	}
	if issue.Number == 0 && c.verb.name == "apply" {
		said += " Without one, held changes are released only by " + escape.Code("plumbline apply --org "+c.env.Org().Login) + "."
	}
	return said, err
}

// controls returns those that the line can be about: all of the org's, or those that concern this repository.
func (c *call) controls(ctx context.Context) ([]store.Control, error) {
	all := slices.Clone(c.env.Controls())
	if c.request.org {
		return all, nil
	}
	concerns := map[string]bool{}
	for _, repo := range []int64{0, c.repo.ID} {
		states, err := c.env.Store.StatesAt(ctx, c.org(), repo)
		if err != nil {
			return nil, err
		}
		for _, state := range states {
			concerns[state.Control] = repo != 0 || state.PerRepo || state.Candidate != nil && state.Candidate.PerRepo
		}
	}
	// What a waiver can lift concerns the repositories that it selects, even if it is the org's and has no state in them.
	for _, kind := range c.env.Kinds.All {
		if !kind.Describe().Lifts {
			continue
		}
		for _, declared := range kind.Declared(c.env.OrgPolicy()) {
			// A selection that cannot be read may well include the repository.
			if selected, err := kind.Covers(declared.Spec, c.repo); selected || err != nil {
				concerns[declared.ID] = true
			}
		}
	}
	return slices.DeleteFunc(all, func(control store.Control) bool { return !concerns[control.ID] }), nil
}

func idsOf(controls []store.Control) []string {
	ids := make([]string, len(controls))
	for i, control := range controls {
		ids[i] = control.ID
	}
	return ids
}

// extent returns what the line is about. A control that it does not find is a refusal.
func (c *call) extent(ctx context.Context) (extent approval.Extent, err error) {
	extent.Repo = c.extentRepo()
	if c.subject == "" {
		return extent, nil
	}
	controls, err := c.controls(ctx)
	if err != nil {
		return extent, err
	}
	extent.Control, err = FindControl(c.subject, controls)
	if err == nil {
		return extent, nil
	}
	if !c.sees(extent.Repo) {
		return extent, refusal("There is no such control here." + c.nearestInOrg())
	}
	if _, notInOrg := FindControl(c.subject, c.env.Controls()); notInOrg == nil {
		return extent, refusal("That control does not concern this repository by itself. Add `org` to mean the whole org.")
	}
	return extent, err
}

// nearestInOrg corrects a typo where the org's controls may not be listed.
func (c *call) nearestInOrg() string {
	nearest := policy.Suggest(c.subject, idsOf(c.env.Controls()))
	if nearest == "" || c.isPublic() {
		return ""
	}
	return " Did you mean " + escape.Code(nearest) + "?"
}
