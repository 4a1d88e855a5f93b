package reconcile

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/drift"
	"github.com/plumbline-app/plumbline/internal/store"
)

// noticesNote stores the findings about an org that come from no control, one for each subject.
const noticesNote store.Note[[]plan.Finding] = "remarks"

// Notices returns an org's notices for plans and reports: those that extensions have set, and those about flapping controls.
func Notices(ctx context.Context, q store.Queries, org store.Org, now time.Time) ([]plan.Finding, error) {
	findings, err := noticesNote.Get(ctx, q, org.ID)
	notices, noticesErr := flappingNotices(ctx, q, org.ID, now)
	findings = append(findings, notices...)
	for i := range findings {
		findings[i].Org = org.Login
	}
	return findings, errors.Join(err, noticesErr)
}

// SetNotice replaces the notice about a subject, which is shown in place of a control's id. An empty message withdraws it.
func (run *orgRun) SetNotice(ctx context.Context, subject string, status plan.Status, message string) error {
	revise := func(q store.Queries) (revised []plan.Finding, changed bool, err error) {
		known, err := noticesNote.Get(ctx, q, run.id)
		var before plan.Finding
		for _, finding := range known {
			if finding.Control == subject {
				before = finding
			} else {
				revised = append(revised, finding)
			}
		}
		if message != "" {
			revised = append(revised, plan.Finding{Place: plan.Place{Control: subject}, Status: status, Message: message})
		}
		return revised, before.Message != message || message != "" && before.Status != status, err
	}
	_, changed, err := revise(run.Store.Queries)
	if !changed || err != nil {
		return err
	}
	if message != "" {
		run.Log.Warn().Str("org", run.Org().Login).Msg(message)
	}
	return run.Store.Update(ctx, func(tx *store.Tx) error {
		revised, _, err := revise(tx.Queries)
		return errors.Join(err, noticesNote.Put(ctx, tx, run.id, revised), run.Record(ctx, tx, run.id))
	})
}

// refreshReports enqueues an update of every managed org's reports.
func (e *Engine) refreshReports(ctx context.Context, tx *store.Tx) error {
	orgs, err := tx.Orgs(ctx)
	for _, org := range orgs {
		if org.Name != "" && err == nil {
			err = tx.Enqueue(ctx, e.extensionWork(org.ID, time.Time{}, func(x Extension) bool { return x.OnChange })...)
		}
	}
	return err
}

const repairCounts store.Note[[]drift.RepairCount] = "repair_counts"

// flappingNotices names each actor who keeps changing a control in an org.
func flappingNotices(ctx context.Context, q store.Queries, org int64, now time.Time) (notices []plan.Finding, err error) {
	counts, err := repairCounts.Get(ctx, q, org)
	for _, c := range counts {
		if c.IsFlapping() && !c.IsOver(now) {
			notices = append(notices, plan.Finding{Place: plan.Place{Control: c.Control}, Status: plan.OK, Message: c.Notice()})
		}
	}
	return notices, err
}
