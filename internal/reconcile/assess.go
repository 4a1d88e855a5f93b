package reconcile

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// verdict reads GitHub and compares, where there is reason to.
func (q *inquiry) verdict(ctx context.Context) (control.RawResult, error) {
	untouched := control.RawResult{Memory: q.subject.Memory, Resource: q.subject.Resource}
	owns := q.subject.Resource != "" || q.subject.Unconfirmed != nil
	switch {
	case q.repo != nil && !owns && q.subject.Mode != policy.Off && !q.inOrg(q.control, q.version).PerRepo:
		return control.RawResult{Skip: true}, nil
	case q.subject.Mode == policy.Off, q.repo != nil && q.repo.Archived:
		return untouched, nil
	case q.repo == nil:
		if err := q.readLifted(ctx); err != nil {
			return untouched, err
		}
	}
	verdict, err := q.kind.Evaluate(ctx, q.site, q.subject)
	return verdict, q.orMissingFeature(ctx, err)
}

// foresee assesses without writing. An error that is returned with an assessment is also its finding.
func (q *inquiry) foresee(ctx context.Context, before store.Assessment) (*store.Assessment, error) {
	verdict, err := q.verdict(ctx)
	match := matchOf(verdict, err)
	var impact store.Impact
	if err == nil && q.version == q.control.Candidate {
		impact, err = q.impact(ctx, verdict)
	}
	if err == nil {
		err = q.describeReach(ctx, verdict)
	}
	if mustWait(err) {
		return nil, err
	}
	if err != nil {
		before.Match, before.Ahead = match, false
		return new(q.unread(before, err)), err
	}
	gate := q.gate(q.state(q.control))
	rulings := make([]ruling, len(verdict.Changes))
	for i, change := range verdict.Changes {
		rulings[i] = gate.rule(change)
	}
	assessment := q.assessment(verdict, rulings)
	if q.version == q.control.Candidate {
		assessment.Impact, assessment.Match = impact, match
		assessment.Ahead = q.isAhead(ctx, assessment)
	}
	return &assessment, nil
}

// mustWait reports an error that says nothing about the place.
func mustWait(err error) bool {
	_, limited := errors.AsType[*github.RateLimitError](err)
	return limited || slices.ContainsFunc([]error{errNotListed, errListFirst, errStaleFacts, context.Canceled},
		func(reason error) bool { return errors.Is(err, reason) })
}

// assessment joins a verdict with the gate's ruling on each of its changes.
func (q *inquiry) assessment(verdict control.RawResult, rulings []ruling) store.Assessment {
	place := q.subject.Place()
	var p plan.Plan
	find := func(finding plan.Finding) {
		if finding.Status == plan.Unsupported {
			finding = q.lostSupport(finding)
		}
		if !slices.Contains(p.Findings, finding) {
			p.Findings = append(p.Findings, finding)
		}
	}
	for i, change := range verdict.Changes {
		r := rulings[i]
		find(plan.Finding{Place: place, Status: r.status, Message: r.message, Restates: r.restates})
		if r.status != plan.Waived && r.status != plan.Unsupported && r.status != plan.OK {
			p.Changes = append(p.Changes, change)
		}
	}
	for _, finding := range verdict.Findings {
		if waiver := q.exception(false); waiver != nil && finding.Status == plan.Drifted {
			finding.Status, finding.Message = plan.Waived, waivedMessage(*waiver)+" "+finding.Message
		}
		find(finding)
	}
	if verdict.OIDCSubject != nil {
		p.Subjects = append(p.Subjects, *verdict.OIDCSubject)
	}
	if q.repo == nil && q.subject.Mode != policy.Off {
		if verdict.PerRepo && q.org.Selected {
			find(plan.Finding{Place: place, Status: errSelected.Status, Message: errSelected.Message})
		}
		if (verdict.PerRepo || q.usesRepos) && q.org.ListFailure != "" {
			find(plan.Finding{Place: place, Status: plan.Unknown, Message: listProblem(q.org).Message})
		}
		if len(p.Findings) == 0 {
			find(plan.Finding{Place: place, Status: plan.OK})
		}
	}
	assessment := store.Assessment{Version: q.version.Digest, Plan: p, Memory: verdict.Memory, PerRepo: verdict.PerRepo, Whole: verdict.Whole, UsesRepos: q.usesRepos}
	assessment.Spared = verdict.Spared
	assessment.Settled = q.repo == nil && !slices.ContainsFunc(verdict.Changes, func(c plan.Change) bool { return c.Order != plan.AfterRepos })
	if verdict.Skip {
		assessment.Memory = nil
	}
	return assessment
}

// unread keeps what was known of a place that cannot be read now, and says why.
func (q *inquiry) unread(before store.Assessment, err error) store.Assessment {
	finding := plan.Finding{Place: q.subject.Place(), Unplanned: q.draft != nil}
	finding.Status, finding.Message = q.explain(err)
	if finding.Status == plan.Unsupported {
		finding = q.lostSupport(finding)
	}
	before.Plan, before.Unread = plan.Plan{Findings: []plan.Finding{finding}}, true
	before.UsesRepos = before.UsesRepos || q.usesRepos
	return before
}

// lostSupport turns the loss of a feature that was in line into drift: a protection has gone.
func (q *inquiry) lostSupport(finding plan.Finding) plan.Finding {
	if state := q.state(q.control); state.WasOK && state.Version == q.version.Digest {
		finding.Status, finding.Message = plan.Drifted, "This was in line, and GitHub no longer offers it here. "+finding.Message
	}
	return finding
}

// explain words a failure for people, with what to do.
func (q *inquiry) explain(err error) (plan.Status, string) {
	if problem, is := errors.AsType[*control.Problem](err); is {
		return problem.Status, problem.Message
	}
	refusal, _ := errors.AsType[*github.Error](err)
	switch {
	case refusal == nil:
		return plan.Unknown, fmt.Sprintf("This could not be checked. Plumbline keeps trying; if this lasts, run `plumbline doctor`. (%v)", err)
	case github.IsUnsupported(err):
		return plan.Unsupported, fmt.Sprintf("The org's plan lacks this feature. Upgrade the plan, or switch the control off here. GitHub said: %s", refusal.Message)
	case github.IsForbidden(err) && refusal.Needs != "":
		return plan.Unknown, fmt.Sprintf("Plumbline lacks the permission `%s`. Add it to the App, and have an owner of the org accept it.", refusal.Needs)
	case isLasting(err):
		return plan.Unknown, fmt.Sprintf("GitHub would not show this. Check that Plumbline's permissions cover it; `plumbline doctor` can help. (%v)", err)
	}
	return plan.Unknown, fmt.Sprintf("GitHub could not be read. Plumbline keeps trying; if this lasts, run `plumbline doctor`. (%v)", err)
}

// isLasting reports a failure that trying again soon will not mend.
func isLasting(err error) bool {
	_, isProblem := errors.AsType[*control.Problem](err)
	return isProblem || github.IsUnsupported(err) || github.IsForbidden(err) || github.IsNotFound(err) || github.IsRefused(err)
}
