package review

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/checkrun"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/plain"
	"github.com/plumbline-app/plumbline/internal/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const orgsAtOnce = 8

// effect is what merging would do.
type effect struct {
	plan.Plan
	// cautions are what a reviewer must not miss, and no change shows.
	cautions []plan.Finding
}

// foresee reads only orgs that the policy in force manages, and in those only what the proposed one changes.
func foresee(ctx context.Context, engine *reconcile.Engine, inForce, proposed *policy.Policy) (all effect, err error) {
	// Whatever runs out of time, what has been read is shown.
	lasting := context.WithoutCancel(ctx)
	orgs, err := engine.Store.Orgs(lasting)
	if err != nil {
		return all, err
	}
	effects := make([]effect, len(orgs))
	var group errgroup.Group
	group.SetLimit(orgsAtOnce)
	for i, org := range orgs {
		before, err1 := reconcile.NameIn(lasting, engine.Store.Queries, inForce, org)
		after, err2 := reconcile.NameIn(lasting, engine.Store.Queries, proposed, org)
		if err = errors.Join(err, err1, err2); before == "" || org.Installation == 0 {
			continue
		}
		group.Go(func() error {
			c := compare(engine.Kinds, org.Login, inForce.For(before), proposed.For(after))
			effects[i] = effect{c.preview(ctx, engine, org, inForce, proposed), c.cautions}
			if !slices.Equal(inForce.Admins, proposed.Admins) {
				effects[i].cautions = append(c.cautions, caution(org.Login, "admins", "Changes who may release holds, approve waivers and pause repairs."))
			}
			return nil
		})
	}
	_ = group.Wait()
	for _, e := range effects {
		all.Add(e.Plan)
		all.cautions = append(all.cautions, e.cautions...)
	}
	all.cautions = slices.Concat(all.cautions, newOrgs(inForce, proposed), newRecipients(inForce, proposed))
	return all, err
}

// preview plans the org under both policies, from the same answers, and returns what only the proposed one brings.
func (c comparison) preview(ctx context.Context, engine *reconcile.Engine, org store.Org, inForce, proposed *policy.Policy) plan.Plan {
	if len(c.families) == 0 {
		return plan.Plan{}
	}
	ctx = github.WithPriority(ctx, github.Background)
	draft := reconcile.Draft{Policy: inForce, Families: c.families, FreshSince: time.Now()}
	before, err := engine.Preview(ctx, org, draft)
	var after plan.Plan
	if draft.Policy = proposed; err == nil {
		after, err = engine.Preview(ctx, org, draft)
	}
	if err == nil && ctx.Err() == nil {
		return subtract(after, before, c.changed)
	}
	why := "It could not be read. Press Re-run, or run `plumbline plan`."
	if _, limited := errors.AsType[*github.RateLimitError](err); limited {
		why = "It was not read, because the rest of its rate limit is kept for repairs. Press Re-run within the next hour, or run `plumbline plan`."
	} else if ctx.Err() != nil {
		why = "There was no time to read it. Run `plumbline plan`."
	} else {
		engine.Log.Warn().Err(err).Str("org", org.Login).Msg("cannot preview a pull request")
	}
	return plan.Plan{Findings: []plan.Finding{{Place: plan.Place{Org: org.Login, Control: "preview"}, Status: plan.Unknown, Message: why}}}
}

// subtract takes from a plan the drift that is there already. What merging would start to write is not that.
func subtract(after, before plan.Plan, changedControls map[string]bool) (rest plan.Plan) {
	type part struct {
		plan.Place
		name string
	}
	known := map[part][]plan.Change{}
	for _, change := range before.Changes {
		key := part{change.Place, change.Part}
		known[key] = append(known[key], change)
	}
	changing, started := map[plan.Place]bool{}, map[string]bool{}
	for _, change := range after.Changes {
		if change, isNew := beyond(change, known[part{change.Place, change.Part}]); isNew {
			rest.Changes = append(rest.Changes, change)
			changing[change.Place], started[change.Control] = true, true
		}
	}
	found, subjects := setOf(before.Findings), setOf(before.Subjects)
	for _, f := range after.Findings {
		// A control that cannot be read under either policy would otherwise seem to change nothing.
		blind := f.Status == plan.Unknown && changedControls[f.Control]
		if blind || !found[f] && (!f.Restates || changing[f.Place]) {
			rest.Findings = append(rest.Findings, f)
		}
	}
	for _, s := range after.Subjects {
		if !subjects[s] || started[s.Control] {
			rest.Subjects = append(rest.Subjects, s)
		}
	}
	return rest
}

// beyond returns what a change adds to those that are pending in its place, if anything.
func beyond(change plan.Change, pending []plan.Change) (plan.Change, bool) {
	mode := policy.Mode(change.Mode)
	for _, old := range pending {
		sooner := mode.Writes() && (mode.AtMost(policy.Mode(old.Mode)) != mode || old.Hold != "" && change.Hold == "")
		switch {
		case sooner:
		case old.Digest() == change.Digest():
			return change, false
		case old.Action == plan.Update && change.Action == plan.Update && old.Resource == change.Resource:
			change.Diff = slices.DeleteFunc(slices.Clone(change.Diff), func(d plan.Difference) bool {
				return slices.ContainsFunc(old.Diff, func(o plan.Difference) bool { return bytes.Equal(control.JSON(o), control.JSON(d)) })
			})
			return change, len(change.Diff) > 0
		}
	}
	return change, true
}

func setOf[T comparable](items []T) map[T]bool {
	set := make(map[T]bool, len(items))
	for _, item := range items {
		set[item] = true
	}
	return set
}

// result words the effect. The title is all that a pull request's page shows.
func (e effect) result(p proposal) checkrun.Result {
	warned := map[plan.Place]bool{}
	for _, change := range e.Changes {
		if len(change.Warnings) > 0 {
			warned[plan.Place{Org: change.Org, Control: change.Control}] = true
		}
	}
	cautions := slices.DeleteFunc(e.cautions, func(f plan.Finding) bool { return warned[f.Place] })

	totals, conclusion := e.Totals(), checkrun.Success
	var parts []string
	if len(warned)+len(cautions) > 0 {
		parts = append(parts, "Look closely")
	}
	if len(e.Changes) > 0 {
		parts = append(parts, fmt.Sprintf("%s in %s", plain.Count(len(e.Changes), "change"), plain.Count(totals.Orgs, "org")))
	} else {
		parts = append(parts, "No changes on GitHub")
	}
	if totals.Held > 0 {
		parts = append(parts, plain.Number(totals.Held)+" held")
	}
	if totals.Subjects > 0 {
		parts = append(parts, plain.Count(totals.Subjects, "new OIDC subject"))
	}
	if unknown := totals.Findings[plan.Unknown]; unknown > 0 {
		parts, conclusion = append(parts, plain.Number(unknown)+" unknown"), checkrun.Neutral
	}

	head := "**" + e.Summary() + "**\n"
	if len(e.Changes) == 0 {
		head = "**The policy is valid. As far as could be read, merging writes nothing to GitHub.**\n"
	}
	if totals.Held > 0 {
		head += "\nAfter the merge, an admin releases what is held by commenting `/plumbline apply` on this pull request.\n"
	}
	result := checkrun.New(conclusion, strings.Join(parts, " · "), "").With(p.dir, p.Problems)
	foot := result.Output.Summary + "\n---\n<sub>Drift that is already there is left out. Press Re-run to read the orgs again.</sub>\n"
	result.Output.Summary = e.MarkdownUnder(head, cautions, checkrun.LargestSummary-len(foot)) + foot
	return result
}
