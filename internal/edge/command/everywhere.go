package command

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/review"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// orgPlan is a preview in memory, since a pull request's texts are compared with it control by control.
type orgPlan struct {
	org      store.Org
	plan     plan.Plan
	rollouts rollout.Versions
}

// withWritable returns the plans of the orgs in which `apply` has something to do.
func (c *call) withWritable(ctx context.Context, extent approval.Extent, orgs []store.Org) (plans []orgPlan, _ error) {
	previews, err := c.preview(ctx, extent, orgs)
	if err != nil {
		return nil, err
	}
	for _, p := range previews {
		whole, err := p.Plan.Collect()
		if err != nil {
			return nil, err
		}
		if new(writable(whole)).IsEmpty() {
			continue
		}
		plans = append(plans, orgPlan{p.org, whole, p.Releases})
	}
	return plans, nil
}

// applyEverywhere makes what a merged pull request has shown, in every org where the author is an admin.
// What only an org's report has shown does not count: the author need never have opened that.
func applyEverywhere(ctx context.Context, c *call) (string, error) {
	if err := c.require(ctx, admins, "apply the policy in every org"); err != nil {
		return "", err
	}
	if inForce, err := c.Source.MergedInForce(ctx, c.repo.ID, c.Issue.Number); err != nil {
		return "", err
	} else if !inForce {
		return "**Nothing was applied.** The policy in force is not the one that this pull request left. " +
			"Try again if it has only just been merged, or comment on the latest one.", nil
	}
	orgs, extent, err := c.everyOrg(ctx)
	if err != nil {
		return "", err
	}
	previews, err := c.withWritable(ctx, extent, orgs)
	if err != nil {
		return "", err
	}
	previews, foreign, err := c.ownOf(ctx, previews)
	if err != nil {
		return "", err
	}
	checked, err := review.Seen(ctx, c.env.Store.Queries, c.Issue.Number, c.WrittenAt)
	if err != nil {
		return "", err
	}
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		var made, waiting []orgPlan
		var unseen plan.Plan
		for _, p := range previews {
			controls, controlsErr := tx.Controls(ctx, p.org.ID)
			answered, err := approval.SeenBy(ctx, tx.Queries, p.org.ID, c.Issue.Number, c.WrittenAt)
			if err := errors.Join(controlsErr, err); err != nil {
				return store.Step{}, err
			}
			shown, rest := approval.SplitOnPull(writable(p.plan), controls, checked[p.org.ID], answered)
			if !shown.IsEmpty() {
				made = append(made, orgPlan{org: p.org, plan: shown})
				approved, err := approval.Of(shown.Stream(), c.Author.Login)
				approved.Releases = p.rollouts
				if err := errors.Join(err, approval.Enqueue(ctx, tx, p.org.ID, c.slowReadKey().line, approved)); err != nil {
					return store.Step{}, err
				}
			}
			if !rest.IsEmpty() {
				p.plan = withSubjects(rest, p.plan)
				waiting = append(waiting, p)
				unseen.Add(answered.UnseenOnPull(p.plan))
			}
		}
		anew, omitted := fitAnew(together(waiting).Fold(), unseen.Fold(), c.room()/2)
		making, err := released(together(made).Stream(), c.room()/2)
		step := store.Step{Answer: c.wordEverywhere(waiting, anew, made, making, foreign)}
		for _, p := range waiting {
			showing := approval.DisplayOnPull(p.org.ID, p.plan, extent, omitted)
			showing.Pull = c.Issue.Number
			step.Shows = append(step.Shows, showing)
		}
		if c.isPublic() {
			step.Shows = nil
		}
		return step, err
	})
}

// withSubjects adds to a part of a plan the OIDC subjects that it changes.
func withSubjects(part, p plan.Plan) plan.Plan {
	changing := map[string]bool{}
	for _, change := range part.Changes {
		changing[change.Control] = true
	}
	part.Subjects = p.Where(func(place plan.Place) bool { return changing[place.Control] }).Subjects
	return part
}

func together(previews []orgPlan) *plan.Plan {
	all := &plan.Plan{}
	for _, p := range previews {
		all.Add(p.plan)
	}
	return all
}

// everyOrg returns the orgs that are managed, and the control that the line names in any of them.
func (c *call) everyOrg(ctx context.Context) (orgs []store.Org, extent approval.Extent, err error) {
	orgs, err = c.env.Store.Orgs(ctx)
	orgs = slices.DeleteFunc(orgs, func(o store.Org) bool { return o.Name == "" || o.Installation == 0 || o.Suspended })
	if c.subject == "" || err != nil {
		return orgs, extent, err
	}
	tallies, err := c.env.Store.Tallies(ctx, store.App)
	if err != nil {
		return nil, extent, err
	}
	var controls []store.Control
	for _, tally := range tallies {
		if !slices.ContainsFunc(controls, func(k store.Control) bool { return k.ID == tally.Control }) {
			controls = append(controls, store.Control{ID: tally.Control})
		}
	}
	extent.Control, err = FindControl(c.subject, controls)
	if err != nil && c.isPublic() {
		err = refusal("There is no such control.")
	}
	return orgs, extent, err
}

// ownOf keeps the orgs where the author is an admin, and counts the others. Named admins are the same in every org.
func (c *call) ownOf(ctx context.Context, previews []orgPlan) (own []orgPlan, foreign int, err error) {
	_, p, err := c.Revisions.Policy(ctx)
	if err != nil || len(p.Admins) > 0 {
		return previews, 0, err
	}
	for _, preview := range previews {
		// An org that cannot say counts as foreign, and holds up no other.
		if isAdmin, _ := c.Authority.IsAdmin(ctx, preview.org, c.Author); isAdmin {
			own = append(own, preview)
		}
	}
	return own, len(previews) - len(own), nil
}

func (c *call) wordEverywhere(waiting []orgPlan, anew string, made []orgPlan, making string, foreign int) string {
	var said []string
	add := func(orgs int, sentence, details string) {
		switch {
		case orgs == 0:
		case c.isPublic():
			said = append(said, fmt.Sprintf(sentence, "some orgs"))
		default:
			said = append(said, fmt.Sprintf(sentence, prose.Count(orgs, "org")), details)
		}
	}
	advice := " Review them, and repeat the command to make them."
	if c.isPublic() {
		advice = " This repository is public, so use `" + prefix + " apply org` on each org's report issue."
	}
	inPart := slices.ContainsFunc(waiting, func(w orgPlan) bool {
		return slices.ContainsFunc(made, func(m orgPlan) bool { return m.org.ID == w.org.ID })
	})
	left := "**Nothing was applied in %s**, where"
	if inPart {
		left = "**Not everything was applied in %s**, where"
	}
	add(len(waiting), left+" changes wait that this pull request has not shown as they are now."+advice, anew)
	add(len(made), "**Applying in %s.** Each org's report issue has the outcome.", making)
	add(foreign, "Nothing was applied in %s, where GitHub does not show you as an owner.", "")
	if len(said) == 0 {
		return "There is nothing to apply in any org."
	}
	return paragraphs(said...)
}
