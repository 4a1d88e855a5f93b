package policy

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

const maxStages = 20

// Rollout says in which stages a change to the policy reaches the organizations that are already managed.
type Rollout struct {
	// Stages each add places to those before. After the last comes everything.
	Stages []Stage `json:"stages"`
}

// Stage is one step of a [Rollout]. It has the places for which all of Orgs, Percent and Repos hold.
type Stage struct {
	Name string `json:"name"`
	// Orgs has logins and globs. It is nil for every organization.
	Orgs []string `json:"orgs,omitempty"`
	// Percent is 0 if it is not stated.
	Percent int       `json:"percent,omitempty"`
	Repos   *Selector `json:"repos,omitempty"`
	// Evaluate has GitHub try the changed rulesets without enforcing them.
	Evaluate bool `json:"evaluate,omitempty"`
	// Approve keeps the stage from starting until someone promotes the rollout.
	Approve bool `json:"approve,omitempty"`
	// Wait is the time between this stage being in line and the start of the next.
	Wait Duration `json:"wait,omitempty"`
	// HaltIfBlocked is the most pushes that the staged rules may fail. It is nil if there is no limit.
	HaltIfBlocked *int `json:"halt_if_blocked,omitempty"`
}

// HasOrg reports whether the stage concerns an organization.
func (s Stage) HasOrg(name string) bool { return s.Orgs == nil || matchAny(s.Orgs, name) }

// IsWhole reports whether the stage enforces a change in all of each organization that it concerns.
func (s Stage) IsWhole() bool { return !s.Evaluate && s.Percent%100 == 0 && s.Repos.IsAll() }

// IsEverything reports whether the stage leaves no place out.
func (s Stage) IsEverything() bool {
	return s.IsWhole() && (s.Orgs == nil || slices.Contains(s.Orgs, "*"))
}

func rolloutKey() shape.Shape {
	stage := shape.Object("stages",
		shape.Text("name").Cleaned(cleanName).Require(),
		shape.Text("orgs").Cleaned(cleanOrg).SomeOf().About("Only these organizations: logins or globs."),
		shape.Int("percent", 1, 100).About("Only this share of the repositories. It picks the same ones each time."),
		selectorKeys(),
		shape.Bool("evaluate").About("Whether changed rulesets are only tried, so that they block nobody."),
		shape.Bool("approve").About("Whether the stage waits for promote."),
		duration("wait").About("How long the next stage waits, once this one is in line."),
		shape.Int("halt_if_blocked", 0, 1e6).About("The rollout halts once the staged rules have failed more pushes than this."),
	)
	return shape.Object("rollout", stage.List().Require().About("Each adds places. After the last comes everything.")).
		Nullable().About("The stages in which a change reaches the organizations that are already managed.")
}

// readRollout checks the stages as a whole, and returns them. It does so only if the policy has no other error.
func (p *Policy) readRollout(c *checker) *Rollout {
	list := p.base.get("rollout").get("stages")
	if list == nil || c.failed() {
		return nil
	}
	if count := len(list.all()); count == 0 || count > maxStages {
		c.fail(list.at, "stages needs 1 to %d entries: to roll changes out at once, leave rollout out", maxStages)
		return nil
	}
	rollout := typed[Rollout](p.base.get("rollout"))
	for i, stage := range rollout.Stages {
		written := list.all()[i]
		p.checkStage(c, stage, written)
		for _, earlier := range rollout.Stages[:i] {
			if fault := stage.faultAfter(earlier); fault != "" {
				c.fail(written.at, "the stage %s comes after %s, %s", quote(stage.Name), quote(earlier.Name), fault)
				break
			}
		}
	}
	parts := []*node{p.base}
	for _, o := range p.overrides {
		parts = append(parts, o.patch)
	}
	for _, part := range parts {
		for _, ruleset := range part.get("rulesets").all() {
			if strings.HasSuffix(nameOf(ruleset), " (next)") {
				c.fail(ruleset.get("name").at, "a name that ends in (next) is kept for the rulesets that stages make: choose another")
			}
		}
	}
	return &rollout
}

func (p *Policy) checkStage(c *checker, stage Stage, written *node) {
	if stage.Evaluate && (stage.Percent != 0 || stage.Repos != nil) {
		c.fail(written.get("evaluate").keyAt, "evaluate tries a ruleset on all of its repositories: "+
			"give percent or repos a stage of their own")
	}
	if teams := written.get("repos").get("teams"); teams != nil {
		c.fail(teams.keyAt, "a stage cannot select by teams: use names, topics or a custom property")
	}
	for _, org := range written.get("orgs").all() {
		if name := org.str(); !isGlob(name) && !p.Manages(name) {
			c.fail(org.at, "the policy's orgs has nothing that fits %s, so the stage would try nothing there: %s",
				quote(name), advise(name, p.Orgs))
		}
	}
}

// faultAfter says why a stage cannot follow an earlier one, or returns "".
func (s Stage) faultAfter(earlier Stage) string {
	sameOrgs := earlier.Orgs == nil || s.Orgs != nil && !slices.ContainsFunc(s.Orgs, func(org string) bool {
		return !earlier.HasOrg(org)
	})
	switch {
	case strings.EqualFold(s.Name, earlier.Name):
		return "and has the same name: choose another"
	case earlier.IsEverything():
		return "which is everything already: give that one orgs, percent, repos or evaluate"
	case !sameOrgs || earlier.Evaluate:
		return ""
	case earlier.IsWhole():
		return "which has all of its organizations already: each stage must add places"
	case s.Evaluate:
		return "which enforces what this one would only try: put evaluate first"
	case s.Percent != 0 && s.Percent <= earlier.Percent && earlier.Repos.IsAll():
		return "which has as large a percent or a larger one: each stage must add places"
	}
	return ""
}
