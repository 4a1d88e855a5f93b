package planner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Compare reads GitHub and compares it with the version. It reads nothing if the control is off, has nothing to do in
// repositories, the repository is archived, or a scan's batch shows that it is in line.
func (ev *Evaluation) Compare(ctx context.Context) (control.RawResult, error) {
	if ev.Control.TakenBack != nil && ev.Version == ev.Control.Latest() {
		return ev.compareTakenBack(ctx)
	}
	return ev.compare(ctx)
}

func (ev *Evaluation) compare(ctx context.Context) (control.RawResult, error) {
	untouched := control.RawResult{Memory: ev.Input.Memory, Resource: ev.Input.Resource}
	owns := ev.Input.Resource != "" || ev.Input.Unconfirmed != nil
	switch {
	case ev.Repo != nil && !owns && ev.Input.Mode != policy.Off && !ev.OrgAssessment(ev.Control, ev.Version).PerRepo:
		return control.RawResult{Skip: true}, nil
	case ev.Input.Mode == policy.Off, ev.Version.RestoreOnly, ev.Repo != nil && ev.Repo.Archived:
		return untouched, nil
	case ev.Repo == nil:
		if err := ev.readLifted(ctx); err != nil {
			return untouched, err
		}
	}
	input := ev.Input
	input.Batch = ev.findBatch()
	result, believed := ev.fromBatch(input.Batch)
	if believed {
		return result, nil
	}
	result, err := ev.Kind.Evaluate(ctx, ev.Clients, input)
	ev.readByREST = err == nil
	ev.describeConsequences(result.Changes)
	return result, ev.orMissingFeature(ctx, err)
}

// DryRun plans the version without writing. If it returns both an assessment and an error, the assessment has the error
// as its finding. It returns no assessment for an error that [MustWait].
func (ev *Evaluation) DryRun(ctx context.Context, before store.Assessment) (*store.Assessment, error) {
	result, err := ev.Compare(ctx)
	match := matchOf(result, err)
	ev.matched, ev.skipped = cmp.Or(result.Resource, ev.Input.Resource), result.Skip
	var impact store.Impact
	if err == nil && ev.Version == ev.Control.Candidate {
		impact, err = ev.impact(ctx, result)
		if err == nil {
			err = ev.addConsequences(ctx, &impact, result.Changes)
		}
	}
	if err == nil {
		err = ev.describeReach(ctx, result)
	}
	if MustWait(err) {
		return nil, err
	}
	if err != nil {
		before.Match, before.Ahead = match, false
		return new(ev.Unreadable(before, err)), err
	}
	g := ev.Gate(ev.State(ev.Control))
	decisions := make([]gate.Decision, len(result.Changes))
	for i, change := range result.Changes {
		decisions[i] = g.Decide(change)
		if ev.awaitsStage() && decisions[i].Status != plan.Waived {
			decisions[i] = awaitsStage
		}
	}
	assessment := ev.Assessment(result, decisions)
	if ev.Version == ev.Control.Candidate {
		assessment.Impact, assessment.Match = impact, match
		assessment.Ahead = ev.isAhead(ctx, assessment)
	}
	return &assessment, nil
}

// Assessment combines the result of a comparison with the gate's decision on each of its changes.
func (ev *Evaluation) Assessment(result control.RawResult, decisions []gate.Decision) store.Assessment {
	place := ev.Input.Place()
	var p plan.Plan
	find := func(finding plan.Finding) {
		if finding.Status == plan.Unsupported {
			finding = ev.lostSupport(finding)
		}
		if !slices.Contains(p.Findings, finding) {
			p.Findings = append(p.Findings, finding)
		}
	}
	lacks := false
	for i, change := range result.Changes {
		r := decisions[i]
		lacks = lacks || r.Status == plan.Unsupported && change.Action == plan.Create && result.Resource == ""
		find(plan.Finding{Place: place, Status: r.Status, Message: r.Message, Restates: r.Restates})
		if r.Status != plan.Waived && r.Status != plan.Unsupported && (!r.Status.IsSettled() || r == awaitsStage) {
			p.Changes = append(p.Changes, change)
		}
	}
	for _, finding := range result.Findings {
		waived := ev.exception(false)
		if waived != nil && finding.Status == plan.Drifted {
			finding.Status, finding.Message = plan.Waived, gate.WaivedMessage(*waived)+" "+finding.Message
		}
		find(finding)
	}
	if result.OIDCSubject != nil {
		p.Subjects = append(p.Subjects, *result.OIDCSubject)
	}
	if ev.Repo == nil && ev.Input.Mode != policy.Off {
		if result.PerRepo && ev.Org.Selected {
			find(plan.Finding{Place: place, Status: errSelected.Status, Message: errSelected.Message})
		}
		if (result.PerRepo || ev.UsesRepos) && ev.Org.ListFailure != "" {
			find(plan.Finding{Place: place, Status: plan.Unknown, Message: ListProblem(ev.Org).Message})
		}
		for _, finding := range ev.unreadTeams() {
			find(finding)
		}
		if len(p.Findings) == 0 {
			find(plan.Finding{Place: place, Status: plan.OK})
		}
	}
	assessment := store.Assessment{
		Version: ev.Version.Digest, Plan: p, Memory: result.Memory,
		PerRepo: result.PerRepo, Whole: result.Whole, UsesRepos: ev.UsesRepos, Lacks: lacks,
	}
	assessment.Spared, assessment.AwaitsStage = result.Spared, ev.awaitsStage()
	assessment.Settled = ev.Repo == nil &&
		!slices.ContainsFunc(result.Changes, func(c plan.Change) bool { return c.Order != plan.AfterRepos })
	if result.Skip {
		assessment.Memory = nil
	}
	return assessment
}

// Unreadable keeps what was known of a place that cannot be read now, and says why.
func (ev *Evaluation) Unreadable(before store.Assessment, err error) store.Assessment {
	finding := plan.Finding{Place: ev.Input.Place(), Unplanned: ev.draft != nil}
	finding.Status, finding.Message = ev.explain(err)
	if finding.Status == plan.Unsupported {
		finding, before.Lacks = ev.lostSupport(finding), true
	}
	before.Plan, before.Unread = plan.Plan{Findings: []plan.Finding{finding}}, true
	before.UsesRepos = before.UsesRepos || ev.UsesRepos
	return before
}

// lostSupport reports a feature as drifted if it was compliant and is now unsupported, because a protection has gone.
func (ev *Evaluation) lostSupport(finding plan.Finding) plan.Finding {
	state := ev.State(ev.Control)
	if state.WasOK && state.Version == ev.Version.Digest {
		finding.Status, finding.Message = plan.Drifted, "This was in line, and GitHub no longer offers it here. "+finding.Message
	}
	return finding
}

// explain returns the status and the message for a failed read. The message says what to do about it.
func (ev *Evaluation) explain(err error) (plan.Status, string) {
	if problem, is := errors.AsType[*control.Problem](err); is {
		return problem.Status, problem.Message
	}
	refusal, _ := errors.AsType[*github.Error](err)
	switch {
	case refusal == nil:
		return plan.Unknown, fmt.Sprintf("This could not be checked. Plumbline keeps trying; "+
			"if this lasts, run `plumbline doctor`. (%v)", err)
	case github.IsUnsupported(err):
		return plan.Unsupported, fmt.Sprintf("The org's plan lacks this feature. "+
			"Upgrade the plan, or switch the control off here. GitHub said: %s", refusal.Message)
	case github.IsForbidden(err) && refusal.Needs != "":
		return plan.Unknown, fmt.Sprintf("Plumbline lacks the permission `%s`. "+
			"Add it to the App, and have an owner of the org accept it.", refusal.Needs)
	case control.IsLasting(err):
		return plan.Unknown, fmt.Sprintf("GitHub would not show this. "+
			"Check that Plumbline's permissions cover it; `plumbline doctor` can help. (%v)", err)
	}
	return plan.Unknown, fmt.Sprintf("GitHub could not be read. Plumbline keeps trying; "+
		"if this lasts, run `plumbline doctor`. (%v)", err)
}

// ExplainRefusal gives the finding for a refused change.
func (ev *Evaluation) ExplainRefusal(err error) (plan.Status, string) {
	_, isProblem := errors.AsType[*control.Problem](err)
	refusal, _ := errors.AsType[*github.Error](err)
	status, message := ev.explain(err)
	switch {
	case isProblem || github.IsUnsupported(err):
		return status, message
	case github.IsForbidden(err) && refusal.Needs != "":
		return plan.Drifted, message
	case github.IsUnknownField(err):
		return plan.Unsupported, fmt.Sprintf("This GitHub lacks a field of the change. "+
			"Upgrade it, or take that out of the policy. (%v)", err)
	}
	return plan.Drifted, fmt.Sprintf("GitHub refused the change, and Plumbline will try again. "+
		"If this lasts, correct the policy, or what stands in its way. (%v)", err)
}
