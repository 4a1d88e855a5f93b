package command

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/plain"
	"github.com/plumbline-app/plumbline/internal/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/source"
	"github.com/plumbline-app/plumbline/internal/store"
)

// isOnMergedPolicy reports whether the comment is on a merged pull request of the repository that holds the policy.
func (c *call) isOnMergedPolicy(ctx context.Context) (bool, error) {
	if !c.Merged {
		return false, nil
	}
	return source.IsPolicyRepo(ctx, c.visit.Store.Queries, c.repo.ID)
}

// applyEverywhere is `apply org` in every org where the author is an admin.
func applyEverywhere(ctx context.Context, c *call) (string, error) {
	if err := c.require(ctx, admins, "apply the policy in every org"); err != nil {
		return "", err
	}
	if inForce, err := source.MergedInForce(ctx, c.visit.Engine, c.repo.ID, c.Issue.Number); err != nil {
		return "", err
	} else if !inForce {
		return "**Nothing was applied.** The policy in force is not the one that this pull request left. " +
			"Try again if it has only just been merged, or comment on the latest one.", nil
	}
	orgs, extent, err := c.everyOrg(ctx)
	if err != nil {
		return "", err
	}
	previews, err := c.preview(ctx, extent, orgs)
	if err != nil {
		return "", err
	}
	previews, foreign, err := c.ownOf(ctx, slices.DeleteFunc(previews, func(p preview) bool { return isEmpty(writable(p.plan)) }))
	if err != nil {
		return "", err
	}
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		var made, unseen plan.Plan
		var madeIn, unseenIn int
		for _, p := range previews {
			consent := reconcile.Consent{Plan: writable(p.plan), By: c.Author.Login, Releases: p.rollouts}
			shown, err := reconcile.WasShown(ctx, tx.Queries, p.org.ID, consent.Plan, extent, c.WrittenAt)
			switch {
			case shown:
				made.Add(consent.Plan)
				madeIn, err = madeIn+1, errors.Join(err, reconcile.QueueConsent(ctx, tx, p.org.ID, c.errandKey().line, consent))
			case c.isPublic():
				unseenIn++
			default:
				unseen.Add(p.plan)
				unseenIn, err = unseenIn+1, errors.Join(err, reconcile.NoteShown(ctx, tx, p.org.ID, p.plan, extent, time.Now()))
			}
			if err != nil {
				return store.Step{}, err
			}
		}
		return store.Step{Answer: c.wordEverywhere(made, unseen, madeIn, unseenIn, foreign)}, nil
	})
}

// everyOrg returns the orgs that are managed, and the control that the line names in any of them.
func (c *call) everyOrg(ctx context.Context) (orgs []store.Org, extent reconcile.Extent, err error) {
	orgs, err = c.visit.Store.Orgs(ctx)
	orgs = slices.DeleteFunc(orgs, func(o store.Org) bool { return o.Name == "" || o.Installation == 0 || o.Suspended })
	if c.subject == "" || err != nil {
		return orgs, extent, err
	}
	tallies, err := c.visit.Store.Tallies(ctx, store.App)
	if err != nil {
		return nil, extent, err
	}
	var controls []store.Control
	for _, tally := range tallies {
		if !slices.ContainsFunc(controls, func(k store.Control) bool { return k.ID == tally.Control }) {
			controls = append(controls, store.Control{ID: tally.Control})
		}
	}
	if extent.Control, err = FindControl(c.subject, controls); err != nil && c.isPublic() {
		err = refusal("There is no such control.")
	}
	return orgs, extent, err
}

// ownOf keeps the orgs where the author is an admin, and counts the others. Named admins are the same in every org.
func (c *call) ownOf(ctx context.Context, previews []preview) (own []preview, foreign int, err error) {
	_, p, err := c.visit.Policy(ctx)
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

func (c *call) wordEverywhere(made, unseen plan.Plan, madeIn, unseenIn, foreign int) string {
	var said []string
	add := func(orgs int, sentence string, p plan.Plan) {
		switch {
		case orgs == 0:
		case c.isPublic():
			said = append(said, fmt.Sprintf(sentence, "some orgs"))
		case isEmpty(p):
			said = append(said, fmt.Sprintf(sentence, plain.Count(orgs, "org")))
		default:
			p.Sort()
			said = append(said, fmt.Sprintf(sentence, plain.Count(orgs, "org")), p.Markdown(c.room()/2))
		}
	}
	add(unseenIn, "**Nothing was applied in %s**, where held changes are new or have changed since they were last shown. Review them, and repeat the command.", unseen)
	add(madeIn, "**Applying in %s.** Each org's report issue has the outcome.", made)
	add(foreign, "Nothing was applied in %s, where GitHub does not show you as an owner.", plan.Plan{})
	if len(said) == 0 {
		return "There is nothing to apply in any org."
	}
	return paragraphs(said...)
}
