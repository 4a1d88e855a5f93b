// Package notices keeps the findings about an org that come from no control: those that extensions set, and those about
// controls that somebody keeps changing.
package notices

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/drift"
	"github.com/plumbline-app/plumbline/internal/store"
)

// bySubject stores one notice for each subject.
const bySubject store.Note[[]plan.Finding] = "remarks"

// Notify is the subject of the notices about receivers that fail.
const Notify = "notify"

// List returns an org's notices, for plans and reports.
func List(ctx context.Context, q store.Queries, org store.Org, now time.Time) ([]plan.Finding, error) {
	findings, err := bySubject.Get(ctx, q, org.ID)
	flapping, noticesErr := flappingNotices(ctx, q, org.ID, now)
	findings = append(findings, flapping...)
	head, headErr := q.Head(ctx)
	if notice := head.RollbackNotice(); notice != "" {
		findings = append(findings, plan.Finding{Place: plan.Place{Control: "policy"}, Status: plan.OK, Message: notice})
	}
	routes, routesErr := q.WaitingRoutes(ctx)
	for _, route := range routes {
		if route.IsFailing() {
			findings = append(findings, plan.Finding{Place: plan.Place{Control: Notify}, Status: plan.OK, Message: route.Notice()})
		}
	}
	for i := range findings {
		findings[i].Org = org.Login
	}
	return findings, errors.Join(err, noticesErr, headErr, routesErr)
}

// Problems returns the notices that are more than notes, of one org or, given [store.App], of all. They name no org.
func Problems(ctx context.Context, q store.Queries, org int64) (byOrg map[int64][]plan.Finding, err error) {
	if org == store.App {
		byOrg, err = bySubject.All(ctx, q)
	} else {
		byOrg = map[int64][]plan.Finding{}
		byOrg[org], err = bySubject.Get(ctx, q, org)
	}
	for id, findings := range byOrg {
		byOrg[id] = slices.DeleteFunc(findings, func(f plan.Finding) bool { return f.Status == plan.OK })
	}
	return byOrg, err
}

// Differs reports whether [Put] would change anything.
func Differs(ctx context.Context, q store.Queries, org int64, subject string, status plan.Status, message string) (bool, error) {
	all, err := bySubject.Get(ctx, q, org)
	i := slices.IndexFunc(all, func(f plan.Finding) bool { return f.Control == subject })
	if i < 0 {
		return message != "", err
	}
	return all[i].Message != message || all[i].Status != status, err
}

// Put replaces the notice about a subject, which is shown in place of a control's id. An empty message withdraws it.
func Put(ctx context.Context, tx *store.Tx, org int64, subject string, status plan.Status, message string) error {
	all, err := bySubject.Get(ctx, tx.Queries, org)
	if err != nil {
		return err
	}
	all = slices.DeleteFunc(all, func(f plan.Finding) bool { return f.Control == subject })
	if message != "" {
		all = append(all, plan.Finding{Place: plan.Place{Control: subject}, Status: status, Message: message})
	}
	return bySubject.Put(ctx, tx, org, all)
}

// RepairCounts is an org's note of its recent repairs, which shows the controls that are flapping.
const RepairCounts store.Note[[]drift.RepairCount] = "repair_counts"

// flappingNotices names each actor who keeps changing a control in an org.
func flappingNotices(ctx context.Context, q store.Queries, org int64, now time.Time) (flapping []plan.Finding, err error) {
	counts, err := RepairCounts.Get(ctx, q, org)
	for _, c := range counts {
		if c.IsFlapping() && !c.IsOver(now) {
			flapping = append(flapping, plan.Finding{Place: plan.Place{Control: c.Control}, Status: plan.OK, Message: c.Notice()})
		}
	}
	return flapping, err
}
