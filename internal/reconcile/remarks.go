package reconcile

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// remarks are findings about an org that come from no control, by their subject.
const remarks store.Note[[]plan.Finding] = "remarks"

// Remarks returns what extensions have to say about an org, and who keeps changing its controls, for plans and reports.
func Remarks(ctx context.Context, q store.Queries, org store.Org) ([]plan.Finding, error) {
	findings, err := remarks.Get(ctx, q, org.ID)
	notices, noticesErr := flappingNotices(ctx, q, org.ID)
	findings = append(findings, notices...)
	for i := range findings {
		findings[i].Org = org.Login
	}
	return findings, errors.Join(err, noticesErr)
}

// Remark replaces what is said of a subject, which stands in for a control. An empty message withdraws it.
func (v *Visit) Remark(ctx context.Context, subject string, status plan.Status, message string) error {
	revise := func(q store.Queries) (revised []plan.Finding, changed bool, err error) {
		known, err := remarks.Get(ctx, q, v.id)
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
		return revised, before.Message != message, err
	}
	if _, changed, err := revise(v.Store.Queries); !changed || err != nil {
		return err
	}
	if message != "" {
		v.Log.Warn().Str("org", v.Org().Login).Msg(message)
	}
	return v.Store.Update(ctx, func(tx *store.Tx) error {
		revised, _, err := revise(tx.Queries)
		return errors.Join(err, remarks.Put(ctx, tx, v.id, revised), v.Record(ctx, tx, v.id))
	})
}

// reportEverywhere has every managed org's reports brought up to date.
func (e *Engine) reportEverywhere(ctx context.Context, tx *store.Tx) error {
	orgs, err := tx.Orgs(ctx)
	for _, org := range orgs {
		if org.Name != "" && err == nil {
			err = tx.Enqueue(ctx, e.extensionScopes(org.ID, time.Time{}, func(x Extension) bool { return x.OnChange })...)
		}
	}
	return err
}
