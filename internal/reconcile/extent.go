package reconcile

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// `plan` and `apply` can be narrowed to one control, one repository or both. Such an `apply` runs the usual work, but
// passes over what is outside its extent, and afterwards leaves that work in the queue for a server.

// PlanRequest says what [Engine.Plan] is to plan.
type PlanRequest struct {
	// Orgs are logins. The default is every installed org that the policy manages.
	Orgs []string
	// Repo is the name of one repository, and needs exactly one org.
	Repo string
	// PickControl, if set, chooses one control's id among those of the orgs.
	PickControl func([]store.Control) (string, error)
	// Names is set if people will read the plan, and ForApply if it may be applied.
	Names, ForApply bool
	// Progress, if set, is called by one goroutine at a time.
	Progress func(Progress)
}

// narrowDraft finds the repository and the control that a request names. unreached counts the orgs that cannot be read.
func (e *Engine) narrowDraft(
	ctx context.Context, draft *planner.Draft, request PlanRequest, orgs []store.Org, unreached int,
) (err error) {
	switch {
	case len(orgs) == 0:
		// The findings say why.
		return nil
	case request.Repo == "":
	case len(orgs)+unreached > 1:
		return fmt.Errorf("there are several organizations: write --repo ORG/%s", request.Repo)
	default:
		if draft.Repo, draft.RepoName, err = e.Installations.ReposOf(orgs[0]).Named(ctx, request.Repo); err != nil {
			return fmt.Errorf("read the repository %s: %w", request.Repo, err)
		}
		if draft.Repo == 0 {
			return fmt.Errorf("%s has no repository %q that Plumbline can see", orgs[0].Login, request.Repo)
		}
	}
	if request.PickControl != nil {
		draft.Control, err = e.pickControl(ctx, *draft, request.PickControl, orgs)
	}
	return err
}

func (e *Engine) pickControl(
	ctx context.Context, draft planner.Draft, pick func([]store.Control) (string, error), orgs []store.Org,
) (string, error) {
	var all []store.Control
	isOn := map[string]bool{}
	for _, org := range orgs {
		controls, err := e.Planner.Controls(ctx, org, draft)
		if err != nil {
			return "", err
		}
		for _, c := range controls {
			if _, known := isOn[c.ID]; !known {
				all = append(all, c)
			}
			isOn[c.ID] = isOn[c.ID] || c.Latest().Mode != policy.Off
		}
	}
	id, err := pick(all)
	if err == nil && !isOn[id] {
		err = errors.New(id + " is off, so there is nothing to compare")
	}
	return id, err
}

// narrow returns the part of an org's plan that is in an extent. For one repository it keeps from the org itself what
// could not be read, since the repository's plan depends on that, and says where changes are left out.
func narrow(whole plan.Stream, extent approval.Extent) plan.Stream {
	return whole.Where(approval.Extent{Control: extent.Control}.Covers).Map(func(here plan.Plan) (kept plan.Plan) {
		place := here.FirstPlace()
		if extent.Covers(place) {
			return here
		}
		if place.RepoID != 0 {
			return kept
		}
		kept.Findings = slices.DeleteFunc(slices.Clone(here.Findings), func(f plan.Finding) bool { return f.Status != plan.Unknown })
		if len(here.Changes) > 0 {
			note := plan.Finding{Place: place, Status: plan.OK, Message: "The organization itself has changes, which --repo leaves out."}
			kept.Findings = append(kept.Findings, note)
		}
		return kept
	})
}

// passesOver reports whether a control in a place is outside the run's extent. An impact scan passes over nothing, or a
// rollout would seem smaller than it is. For one repository the org itself is read, and the gate keeps it from being written.
func (run *orgRun) passesOver(t target, control string) bool {
	place := plan.Place{Control: control, RepoID: run.extent.Repo}
	if t.repo != nil {
		place.RepoID = t.repo.ID
	}
	return !t.dryRun && !run.extent.Covers(place)
}

// notePartlyDone remembers an item that a narrowed run has taken from the queue, and may have done only in part.
func (in *inlineRun) notePartlyDone(item store.WorkItem) {
	if in.extent == (approval.Extent{}) || item.Task == work.TaskList || item.Task == work.TaskImpactScan {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.partlyDone == nil {
		in.partlyDone = map[store.WorkKey]store.WorkItem{}
	}
	in.partlyDone[item.WorkKey] = store.WorkItem{WorkKey: item.WorkKey, Priority: item.Priority, Cause: item.Cause}
}

// handBack enqueues again what the run has done only in part, even if it was interrupted.
func (in *inlineRun) handBack(ctx context.Context) error {
	if len(in.partlyDone) == 0 {
		return nil
	}
	return in.Store.Enqueue(context.WithoutCancel(ctx), slices.Collect(maps.Values(in.partlyDone))...)
}
