package report

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const shownRepairs = 10

// facts are what a report says.
type facts struct {
	org        string
	current    *plan.Folded
	holds      *approval.Holds
	exceptions []store.Exception
	repairs    []store.Write
	rollouts   []progress.Rollout
	rejection  revision.Rejection
	// policyIsBroken keeps the issue open, even if the rejection's message is withheld.
	policyIsBroken bool
	// isPaused is set if any repairs are, isOff if no control is checked, and isHalfRead while a scan is under way.
	isPaused, isOff, isHalfRead bool
	// read counts the findings that were read, shown or not.
	read int
}

// gather reads the store alone. With oldWording it leaves out what an earlier release did not say, such as severities.
func gather(ctx context.Context, env reconcile.Env, log *repairLog, oldWording bool) (f facts, err error) {
	org, q := env.Org(), env.Store.Queries
	f.org = org.Login
	app, err := env.Identity(ctx)
	if err != nil {
		return f, err
	}
	ownsApp := strings.EqualFold(app.Owner.Login, org.Login)
	if !oldWording {
		// This comes before the findings, which a scan that ends in between would leave half-read.
		stands, err := standing.Reader{Store: q, Kinds: env.Kinds}.Org(ctx, org)
		if err != nil {
			return f, err
		}
		f.isPaused, f.isOff, f.isHalfRead = stands.Has(plan.Paused), stands.ChecksNothing(), stands.Progress != nil
	}
	others, err := otherFindings(ctx, env, ownsApp)
	if err != nil {
		return f, err
	}
	current, err := withFailedPushes(ctx, env, q.Current(ctx, org.ID))
	if err != nil {
		return f, err
	}
	current = current.Map(func(here plan.Plan) plan.Plan {
		f.read += len(here.Findings)
		return dropUnderWay(here)
	}).With(others)
	if !oldWording {
		current = current.Map(env.Abouts().Rate)
	}
	if f.current, f.holds, err = approval.Fold(current); err != nil {
		return f, err
	}
	if f.exceptions, err = q.CheckedExceptions(ctx, org.ID); err != nil {
		return f, err
	}
	if f.rollouts, err = progress.InOrg(ctx, q, org); err != nil {
		return f, err
	}
	if f.rejection, err = revision.PolicyRejection.Get(ctx, q, store.App); err != nil {
		return f, err
	}
	// Anyone can register an org that matches a pattern, so nobody there is asked to mend the policy.
	f.policyIsBroken = f.rejection.Message != "" && env.OrgPolicy().NamedInFull
	if !f.policyIsBroken || !ownsApp && !oldWording {
		// The message may quote the policy, and name any org.
		f.rejection.Message = ""
	}
	f.repairs, err = log.latest(ctx, q, org.ID)
	return f, err
}

// otherFindings come from no control. The org that owns the App also hears of the orgs that cannot be governed.
func otherFindings(ctx context.Context, env reconcile.Env, ownsApp bool) ([]plan.Finding, error) {
	gaps, err := inventory.CoverageGaps.Get(ctx, env.Store.Queries, store.App)
	if err != nil {
		return nil, err
	}
	if !ownsApp {
		gaps = slices.DeleteFunc(gaps, func(f plan.Finding) bool { return !strings.EqualFold(f.Org, env.Org().Login) })
	}
	orgNotices, err := notices.List(ctx, env.Store.Queries, env.Org(), env.Now())
	return append(gaps, slices.DeleteFunc(orgNotices, func(f plan.Finding) bool { return f.Control == subject })...), err
}

// dropUnderWay leaves out what the loop is about to do by itself in a place, so that a rollout calls nobody to the issue.
func dropUnderWay(here plan.Plan) plan.Plan {
	isEnforced := len(here.Changes) > 0 && policy.Mode(here.Changes[0].Mode) == policy.Enforce
	needsSomeone := func(f plan.Finding) bool { return !f.Status.IsSettled() && (f.Status != plan.Drifted || !f.Restates) }
	if isEnforced && !slices.ContainsFunc(here.Findings, needsSomeone) {
		here.Changes = nil
		here.Findings = slices.DeleteFunc(slices.Clone(here.Findings), func(f plan.Finding) bool { return f.Restates })
	}
	return here
}

// repairLog follows an org's journal, so that the latest repairs are found without reading past every rollout again.
type repairLog struct {
	// Through is the last entry that has been read, and Seqs are the latest repairs, the newest first.
	Through int64   `json:"through"`
	Seqs    []int64 `json:"seqs"`
}

func (l *repairLog) latest(ctx context.Context, q store.Queries, org int64) (repairs []store.Write, err error) {
	filter := store.Filter{Orgs: []int64{org}, Types: []store.EntryType{store.Intent}, After: l.Through, Limit: 1000}
	intents, err := q.Entries(ctx, filter)
	if err != nil {
		return nil, err
	}
	seqs := l.Seqs
	for _, intent := range slices.Backward(intents) {
		l.Through = intent.Seq
		if intent.Reason == store.ForRepair {
			seqs = append([]int64{intent.Seq}, seqs...)
		}
	}
	l.Seqs = nil
	for _, seq := range seqs {
		if len(repairs) == shownRepairs {
			break
		}
		writes, err := q.Writes(ctx, store.Filter{Orgs: []int64{org}, Seq: seq})
		if err != nil {
			return nil, err
		}
		for _, write := range writes {
			// One without an outcome may be under way.
			if write.Result == store.Applied || write.DoneAt.IsZero() {
				l.Seqs = append(l.Seqs, seq)
			}
			if write.Result == store.Applied {
				repairs = append(repairs, write)
			}
		}
	}
	return repairs, nil
}
