package review

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const orgsAtOnce = 8

// effect is what merging would do.
type effect struct {
	plan.Plan
	// cautions are what a reviewer must not miss, and no change shows.
	cautions []caution
	// added are the entries of `orgs` that bring more orgs under the policy. Those are not read.
	added []string
	// byOrg has the plan again, by the id of each org.
	byOrg map[int64]plan.Plan
}

// dryRun reads only orgs that the policy in force manages, and in those only what the proposed one changes.
func (r *Reviewer) dryRun(ctx context.Context, inForce *policy.Policy, merged source.Reading) (all effect, err error) {
	proposed := merged.Policy
	// Whatever runs out of time, what has been read is shown.
	lasting := context.WithoutCancel(ctx)
	orgs, err := r.Store.Orgs(lasting)
	if err != nil {
		return all, err
	}
	effects := make([]effect, len(orgs))
	var group errgroup.Group
	group.SetLimit(orgsAtOnce)
	for i, org := range orgs {
		before, err1 := inventory.NameIn(lasting, r.Store.Queries, inForce, org)
		after, err2 := inventory.NameIn(lasting, r.Store.Queries, proposed, org)
		err = errors.Join(err, err1, err2)
		if before == "" || org.Installation == 0 {
			continue
		}
		group.Go(func() error {
			c := compare(r.Kinds, org.Login, inForce.For(before), proposed.For(after))
			if !slices.Equal(inForce.Admins, proposed.Admins) {
				c.cautions = append(c.cautions, caution{org: org.Login, subject: "admins",
					message: "Changes who may release holds, approve waivers and pause repairs."})
			}
			c.cautions = append(c.cautions, routeChanges(org.Login, inForce.Notify, proposed.Notify)...)
			c.cautions = append(c.cautions, lostInASquash(org.Login, merged.LastModes[org.ID])...)
			effects[i] = effect{Plan: r.preview(ctx, c, org, inForce, merged), cautions: c.cautions}
			return nil
		})
	}
	_ = group.Wait()
	all.byOrg = map[int64]plan.Plan{}
	for i, e := range effects {
		all.byOrg[orgs[i].ID] = e.Plan
		all.Add(e.Plan)
		all.cautions = append(all.cautions, e.cautions...)
	}
	all.added = newOrgs(inForce, proposed)
	for _, entry := range all.added {
		all.cautions = append(all.cautions, ofNewOrg(r.Kinds, entry, proposed)...)
	}
	all.cautions = append(all.cautions, newRecipients(r.Kinds, inForce, proposed)...)
	return all, err
}

// preview plans the org under both policies, from the same answers, and returns what only the proposed one brings.
func (r *Reviewer) preview(
	ctx context.Context, c comparison, org store.Org, inForce *policy.Policy, merged source.Reading,
) plan.Plan {
	if len(c.families) == 0 {
		return plan.Plan{}
	}
	ctx = github.WithPriority(ctx, github.Background)
	draft := planner.Draft{Policy: inForce, Families: c.families, FreshSince: time.Now()}
	before, err := r.Planner.Preview(ctx, org, draft)
	var after plan.Plan
	draft.Policy, draft.LastModes = merged.Policy, merged.LastModes
	if err == nil {
		after, err = r.Planner.Preview(ctx, org, draft)
	}
	var controls []store.Control
	if err == nil {
		controls, err = r.Planner.Controls(ctx, org, draft)
	}
	if err == nil && ctx.Err() == nil {
		rest := c.subtract(after, before)
		rest.Findings = append(rest.Findings, c.silent(org.Login, rest)...)
		// What is left of a change may be less grave than all of it. A plan in memory cannot fail to be read.
		rest, _ = rest.Stream().Map(store.AboutsOf(r.Planner.Kinds, controls).Rate).Collect()
		return rest
	}
	why := "It could not be read. Press Re-run, or run `plumbline plan`."
	if _, limited := errors.AsType[*github.RateLimitError](err); limited {
		why = "It was not read, because the rest of its rate limit is kept for repairs. " +
			"Press Re-run within the next hour, or run `plumbline plan`."
	} else if ctx.Err() != nil {
		why = "There was no time to read it. Run `plumbline plan`."
	} else {
		r.Log.Warn().Err(err).Str("org", org.Login).Msg("cannot preview a pull request")
	}
	return plan.Plan{Findings: []plan.Finding{
		{Place: plan.Place{Org: org.Login, Control: "preview"}, Status: plan.Unknown, Severity: policy.SeverityHigh, Message: why},
	}}
}

// silent notes the controls whose terms change without a trace in a plan, as when they are loosened to fit the drift.
func (c comparison) silent(org string, p plan.Plan) (notes []plan.Finding) {
	for _, id := range c.reworded {
		if !slices.ContainsFunc(p.Changes, func(change plan.Change) bool { return change.Control == id }) &&
			!slices.ContainsFunc(p.Findings, func(f plan.Finding) bool { return f.Control == id && f.Status != plan.OK }) {
			notes = append(notes, plan.Finding{Place: plan.Place{Org: org, Control: id}, Status: plan.OK,
				Message: "Its terms change, yet nothing new needs writing. Check in the diff that it does not ask for less than before."})
		}
	}
	return notes
}

// subtract takes from a plan the drift that is there already. What merging would start to write is not that.
func (c comparison) subtract(after, before plan.Plan) (rest plan.Plan) {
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
	// An old finding does not become a new one by an edit of its severity.
	found, subjects := map[plan.Finding]bool{}, setOf(before.Subjects)
	for _, f := range before.Findings {
		f.Severity = ""
		found[f] = true
	}
	for _, f := range after.Findings {
		f.Severity = ""
		isNew := !found[f]
		// A control that cannot be read or written under either policy would otherwise seem to change nothing.
		f.Unplanned = f.Unplanned && c.writing[f.Control] && !isNew
		unreadable := f.Status == plan.Unknown && c.changed[f.Control]
		if unreadable || f.Unplanned || isNew && (!f.Restates || changing[f.Place]) {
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
