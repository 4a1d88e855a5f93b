package file

import (
	"context"
	"errors"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

func (kind) Selftest() []scratch.Check {
	proposal := scratch.Thing{
		Noun: "a branch with a pull request, which may start workflows and notify watchers and code owners", Search: findInScratch,
	}
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: []scratch.Thing{proposal}, Leaves: "two closed pull requests",
			Policy:  `files: [{name: $NAME, repos: {include: ["$REPO"]}, path: $NAME, source: ` + scratch.Source + `}]`,
			Prepare: checkCanPropose, Tamper: withdrawInScratch,
		},
		// The sample's own file never reaches the default branch, so GraphQL has nothing of it to show.
		{Name: "present-" + scratch.ReadOnly, Policy: `files: [{name: $NAME, repos: {include: ["$REPO"]}, path: README.md}]`},
		{Name: "missing", Prepare: checkHasCommit, Probe: probeMissing},
	}
}

func scratchRepository(o scratch.Org) repository {
	return repository{o.GitHub, control.Target{Org: control.Org{Login: o.Login}, Repo: &control.Repo{ID: o.RepoID, Name: o.Repo}}}
}

func checkHasCommit(ctx context.Context, o scratch.Org) error {
	base, err := scratchRepository(o).readDefaultBranch(github.WithoutCache(ctx), scratch.Name)
	switch {
	case base.isEmpty:
		return scratch.Skip("The repository is empty. Push a first commit to have this tried.")
	case base.inEffect != "":
		return scratch.Skip("The default branch has the file %s. Delete it to have this tried.", scratch.Name)
	}
	return err
}

// checkCanPropose skips the check where a rule might keep the branch from being made, moved or deleted again.
func checkCanPropose(ctx context.Context, o scratch.Org) error {
	if err := checkHasCommit(ctx, o); err != nil {
		return err
	}
	branch := branchOf(scratch.Name)
	rules, err := o.List(ctx, "{repo}/rules/branches/"+branch, "")
	if err != nil && !control.IsLasting(err) {
		return err
	}
	if len(rules) > 0 {
		return scratch.Skip("A ruleset applies to the branch %s, and might keep it from being deleted again.", branch)
	}
	type classicRules struct{ Nodes []struct{ Pattern string } }
	// Without GraphQL, or the permission to read them, no classic rule can be seen.
	shown, _ := scratch.Query[struct{ BranchProtectionRules classicRules }](ctx, o,
		"branchProtectionRules(first: 100) { nodes { pattern } }")
	for _, rule := range shown.BranchProtectionRules.Nodes {
		start := rule.Pattern[:strings.IndexAny(rule.Pattern+"*", `*?[\`)]
		// A single * does not match the branch's slash.
		if strings.HasPrefix(branch, start) && (strings.Contains(rule.Pattern, "/") || strings.Contains(rule.Pattern, "**")) {
			return scratch.Skip("The classic rule %s might keep the branch %s from being deleted again.", rule.Pattern, branch)
		}
	}
	return nil
}

// findInScratch looks for the branch, without which no pull request stays open.
func findInScratch(ctx context.Context, o scratch.Org) ([]scratch.Found, error) {
	branch := branchOf(scratch.Name)
	exists, err := o.Has(ctx, "{repo}/git/ref/heads/"+branch)
	if scratch.IsEmptyRepo(err) {
		return nil, nil
	}
	if !exists {
		return nil, err
	}
	remove := func(ctx context.Context, o scratch.Org) error {
		if err := withdrawInScratch(ctx, o); err != nil {
			return err
		}
		return o.Send(ctx, "DELETE {repo}/git/refs/heads/"+branch, "")
	}
	return []scratch.Found{{Name: branch, Address: scratch.Name, Delete: remove}}, nil
}

// withdrawInScratch closes the pull request as Plumbline does. After any other closing it would never open another.
func withdrawInScratch(ctx context.Context, o scratch.Org) error {
	open, err := o.List(ctx, github.Path("{repo}/pulls?state=open&head=%s", o.Login+":"+branchOf(scratch.Name)), "")
	if len(open) == 0 {
		return err
	}
	return o.Send(ctx, "PATCH {repo}/pulls/"+scratch.Text(open[0]["number"]),
		`{"state": "closed", "title": "$NAME`+withdrawnSuffix+`"}`)
}

func probeMissing(ctx context.Context, o scratch.Org) (string, error) {
	_, err := scratch.Query[struct{}](ctx, o, `object(expression: "HEAD:$NAME") { ... on Blob { oid } }`)
	if failure, is := errors.AsType[*github.QueryError](err); is && failure.Has("NOT_FOUND") {
		return "GraphQL gives an error for a missing file.", nil
	}
	return "GraphQL gives only a null for a missing file.", err
}
