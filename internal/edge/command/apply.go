package command

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/delegate"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const orgsAtOnce = 8

// preview is an org's plan under one revision of the policy.
type preview struct {
	org      store.Org
	revision int64
	planner.Result
}

// preview plans some orgs from what GitHub says now.
func (c *call) preview(ctx context.Context, extent approval.Extent, orgs []store.Org) ([]preview, error) {
	draft := planner.Draft{Control: extent.Control, Repo: extent.Repo, RepoName: c.repo.Name, Patient: true, Names: true}
	draft.Spool = &planner.Spool{}
	previews, err := slowly(ctx, c, func(ctx context.Context) ([]preview, error) {
		head, err := c.env.Store.Head(ctx)
		previews := make([]preview, len(orgs))
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(orgsAtOnce)
		for i, org := range orgs {
			group.Go(func() error {
				result, err := c.Planner.PreviewForApproval(ctx, org, draft)
				previews[i] = preview{org, head.Number, result}
				return err
			})
		}
		return previews, errors.Join(err, group.Wait())
	})
	if err != nil {
		return nil, err
	}
	if head, err := c.env.Store.Head(ctx); err != nil {
		return nil, err
	} else if len(previews) > 0 && head.Number != previews[0].revision {
		return nil, later(time.Now())
	}
	return previews, nil
}

// writable returns the changes of a plan that `apply` can make, and its holds.
func writable(p plan.Plan) plan.Plan {
	return plan.Plan{
		Changes:  slices.DeleteFunc(slices.Clone(p.Changes), func(c plan.Change) bool { return !policy.Mode(c.Mode).Writes() }),
		Findings: slices.DeleteFunc(slices.Clone(p.Findings), func(f plan.Finding) bool { return f.Status != plan.Held }),
	}
}

func apply(ctx context.Context, c *call) (string, error) {
	if c.Merged && c.atPolicy {
		return applyEverywhere(ctx, c)
	}
	if said, err := c.confirm(ctx); said != "" || err != nil {
		return said, err
	}
	extent, err := c.extent(ctx)
	if err != nil {
		return "", err
	}
	previews, err := c.preview(ctx, extent, []store.Org{c.env.Org()})
	if err != nil {
		return "", err
	}
	found := previews[0].Plan.Where(extent.Covers)
	allowed, releases, note, err := c.allowedOf(ctx, found, previews[0].Releases)
	if err != nil {
		return "", err
	}
	folded, holds, err := approval.Fold(allowed)
	if err != nil {
		return "", err
	}
	if folded.IsEmpty() {
		return c.nothingToApply(ctx, previews[0].Plan, extent, note)
	}
	if seen, err := approval.SeenBy(ctx, c.env.Store.Queries, c.org(), 0, c.WrittenAt); err != nil {
		return "", err
	} else if !seen.Matches(holds, extent) {
		return c.showAnew(ctx, found, seen, extent)
	}
	approved, err := approval.Of(allowed, c.Author.Login)
	approved.Releases = releases
	var answer string
	if c.sees(extent.Repo) && err == nil {
		answer, err = released(allowed, c.room()/2)
	}
	if err != nil {
		return "", err
	}
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		return store.Step{Answer: paragraphs(c.extentNote(), answer, note), Open: true},
			approval.Enqueue(ctx, tx, c.org(), c.slowReadKey().line, approved)
	})
}

// released shows approved changes, which are no longer held.
func released(approved plan.Stream, limit int) (string, error) {
	folded, err := approved.Map(func(here plan.Plan) plan.Plan {
		here.Changes = slices.Clone(here.Changes)
		for i := range here.Changes {
			here.Changes[i].Hold = ""
		}
		here.Findings = slices.DeleteFunc(slices.Clone(here.Findings), func(f plan.Finding) bool { return f.Status == plan.Held })
		return here
	}).Fold()
	text, _ := folded.FitUnder("", nil, limit)
	return text, err
}

// confirm takes an owner's bare `apply org` as their word for the repository, where one is waiting for that.
func (c *call) confirm(ctx context.Context) (string, error) {
	if !c.request.org || c.subject != "" {
		return "", nil
	}
	if isOwner, err := c.is(ctx, justOwners); !isOwner {
		return "", err
	}
	// One comment confirms one thing, so that each gets its own warning.
	if said, err := report.Confirm(ctx, c.env, c.repo, c.Author.Login); said != "" || err != nil {
		return said, err
	}
	return delegate.Confirm(ctx, c.env, c.repo, c.Author.Login)
}

// allowedOf returns the part of a plan that the author may have made and the rollouts that they may release, with a note
// on what is left out.
func (c *call) allowedOf(
	ctx context.Context, found plan.Stream, rollouts rollout.Versions,
) (allowed plan.Stream, releases rollout.Versions, note string, err error) {
	allowed = found.Map(writable)
	isAdmin, adminErr := c.is(ctx, admins)
	if isAdmin && c.request.org {
		return allowed, rollouts, "", nil
	}
	isBarred := func(id string) bool {
		return !isAdmin || slices.ContainsFunc(c.env.Controls(), func(k store.Control) bool { return k.ID == id && k.Hold != "" })
	}
	_, holds, err := approval.Fold(allowed)
	if !holds.Has(isBarred) || err != nil {
		return allowed, nil, "", err
	}
	note = "A held rollout is released for the whole org at once, with `" + prefix + " apply org`."
	if !isAdmin {
		note = "Only the policy's admins may release held changes, so those stay as they are." + c.whoAreAdmins(ctx)
	}
	return approval.WithoutHolds(allowed, isBarred), nil, note, adminErr
}

func (c *call) nothingToApply(ctx context.Context, whole plan.Stream, extent approval.Extent, note string) (string, error) {
	if !c.sees(extent.Repo) {
		return paragraphs("Nothing was applied.", note), nil
	}
	inOrg, err := c.orgChangesNote(ctx, whole)
	if note != "" || err != nil {
		return paragraphs(c.extentNote(), "Nothing was applied.", note, inOrg), err
	}
	said := "There is nothing to apply."
	found, err := whole.Where(extent.Covers).Fold()
	if found.Totals().Changes() > 0 {
		said += " The policy only reports these changes: `apply` needs the mode `manual` or `enforce`."
	}
	return paragraphs(c.extentNote(), said, withoutTotals(found, c.room()), inOrg), err
}

const notAsShown = "**Nothing was applied.** " +
	"Held changes are made only as they were last shown, and these are new or have changed since."

func (c *call) showAnew(ctx context.Context, found plan.Stream, seen approval.Seen, extent approval.Extent) (string, error) {
	if !c.sees(extent.Repo) {
		where, err := c.elsewhere(ctx)
		return paragraphs(notAsShown, where), err
	}
	whole, holds, err := approval.Fold(found)
	if err != nil {
		return "", err
	}
	unseen, err := found.Where(seen.Unseen(holds)).Fold()
	if err != nil {
		return "", err
	}
	text, omitted := fitAnew(whole, unseen, c.room())
	return "", c.show(ctx, holds.Display(c.org(), extent, omitted),
		paragraphs(notAsShown+" Review them, and repeat the command.", text))
}

// fitAnew shows a plan or, if its holds don't fit, those not seen yet. So a repeated `apply` gets through all of them.
func fitAnew(whole, unseen *plan.Folded, room int) (string, plan.Omitted) {
	if text, omitted := fit(whole, totals(whole), room); len(omitted) == 0 || unseen.IsEmpty() {
		return text, omitted
	}
	return fit(unseen, "**"+whole.Summary()+"** That does not fit one answer. These holds have not been shown yet:\n", room)
}

// applied says what came of the author's approval.
func applied(ctx context.Context, c *call) (string, error) {
	since := c.Steps[len(c.Steps)-1].At
	writes, err := c.env.Store.Writes(ctx, store.Filter{Orgs: []int64{c.org()}, Since: since.Add(-time.Millisecond)})
	if err != nil {
		return "", err
	}
	ids := map[store.Result][]string{}
	for _, w := range slices.Backward(writes) {
		if (w.Reason == store.ForApply || w.Reason == store.ForRollback) && w.By == c.Author.Login {
			ids[w.Result] = append(ids[w.Result], w.ID)
		}
	}
	said := []string{"**Approved, but no change has been made yet.**"}
	if made := ids[store.Applied]; len(made) > 0 {
		said[0] = fmt.Sprintf("**Made %s:** %s.", prose.Count(len(made), "change"), prose.List(made, 10))
	}
	if refused := ids[store.Refused]; len(refused) > 0 {
		said = append(said, fmt.Sprintf("GitHub refused %s; `%s status` says why.", prose.List(refused, 10), prefix))
	}
	open, err := c.env.Store.OpenExceptions(ctx, c.org())
	busy, busyErr := c.env.Busy(ctx)
	if slices.ContainsFunc(open, func(x store.Exception) bool { return x.Pause && x.InForce(time.Now()) }) {
		said = append(said, "What is paused is made after `"+prefix+" resume`.")
	} else if busy || len(ids[store.Unconfirmed]) > 0 {
		said = append(said, "Plumbline is still at work on it.")
	} else if len(ids) == 0 {
		said = append(said, "`"+prefix+" status` says what it waits for.")
	}
	return strings.Join(said, " "), errors.Join(err, busyErr)
}
