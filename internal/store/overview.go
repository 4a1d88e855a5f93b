package store

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// shownStatus is the status of the state s, with the hold of its control c, as [Control.Present] shows it.
const shownStatus = `CASE WHEN c.held = 1 AND (s.status = 'drifted' OR s.status IN ('ok', 'pending') AND s.repo = 0)
	THEN 'held' ELSE s.status END`

// inOrgOrAll is the condition that a column has the org $1 or, if that is [App], any org.
func inOrgOrAll(column string, org int64) string {
	if org == App {
		return column + ` > $1`
	}
	return column + ` = $1`
}

// ControlInOrg is a control, with a little of its state in the org itself.
type ControlInOrg struct {
	Org int64
	// Control is shared by the orgs in which it is the same, and must not be changed.
	*Control
	// Status is empty until the org has been read.
	Status       plan.Status
	AsksForRepos bool
}

// ControlsInOrgs returns the controls of one org or, given [App], of all. It decodes no state, and each distinct control once.
func (q Queries) ControlsInOrgs(ctx context.Context, org int64) (controls []ControlInOrg, err error) {
	type row struct {
		ControlInOrg
		doc string
	}
	decoded := map[string]*Control{}
	var decodeErr error
	err = each(ctx, q, func(r *row) []any { return []any{&r.Org, &r.doc, &r.Status, &r.AsksForRepos} }, func(r row) {
		if r.Control = decoded[r.doc]; r.Control == nil {
			r.Control = &Control{}
			decoded[r.doc], decodeErr = r.Control, errors.Join(decodeErr, json.Unmarshal([]byte(r.doc), r.Control))
		}
		controls = append(controls, r.ControlInOrg)
	}, `SELECT c.org, c.doc, COALESCE(s.status, ''), COALESCE(s.doc LIKE '%"per_repo":true%', FALSE)
		FROM controls c LEFT JOIN states s ON s.org = c.org AND s.control = c.id AND s.repo = 0 WHERE `+inOrgOrAll("c.org", org), org)
	return controls, errors.Join(err, decodeErr)
}

// PlaceStatus is what was last found of one control in one place.
type PlaceStatus struct {
	Control string
	Repo    int64
	Status  plan.Status
}

// StatusesAt returns what was last found in some places of an org.
func (q Queries) StatusesAt(ctx context.Context, org int64, repos []int64) (found []PlaceStatus, err error) {
	for some := range slices.Chunk(repos, 500) {
		filter, args := among("s.repo", some, org)
		page, err := all(ctx, q, func(p *PlaceStatus) []any { return []any{&p.Control, &p.Repo, &p.Status} },
			`SELECT s.control, s.repo, `+shownStatus+` FROM states s JOIN controls c ON c.org = s.org AND c.id = s.control
			WHERE s.org = $1 AND `+filter, args...)
		if err != nil {
			return nil, err
		}
		found = append(found, page...)
	}
	return found, nil
}

// OpenExceptionsByOrg returns the open waivers and pauses of one org or, given [App], of all.
func (q Queries) OpenExceptionsByOrg(ctx context.Context, org int64) (map[int64][]Exception, error) {
	type row struct {
		org int64
		Exception
	}
	byOrg := map[int64][]Exception{}
	err := each(ctx, q, func(r *row) []any { return []any{&r.org, asJSON(&r.Exception)} },
		func(r row) { byOrg[r.org] = append(byOrg[r.org], r.Exception) },
		`SELECT org, doc FROM exceptions WHERE closed_at = 0 AND `+inOrgOrAll("org", org), org)
	return byOrg, err
}

// Queued returns the key and the cursor of each work item of some tasks, due or not, in one org or, given [App], in all.
func (q Queries) Queued(ctx context.Context, org int64, tasks ...string) ([]WorkItem, error) {
	filter, args := among("task", tasks, org)
	return all(ctx, q, func(w *WorkItem) []any { return []any{&w.Org, &w.Task, &w.Repo, &w.Family, &w.Resource, &w.Cursor} },
		`SELECT org, task, repo, kind, resource, cursor FROM scopes WHERE `+inOrgOrAll("org", org)+` AND `+filter, args...)
}
