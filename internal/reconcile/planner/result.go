package planner

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Result is what a preview found in one org.
type Result struct {
	// Plan comes in order: by control, and then by repository.
	Plan plan.Stream
	// Releases are the candidates that approving the plan may release: those with no more unread repositories than
	// `limits.max_changes`. A preview of one repository has none.
	Releases rollout.Versions
	// Held has the ids of the controls whose rollout is held.
	Held map[string]bool
	// Repos are the org's repositories, without their Fields, if the preview planned them all.
	Repos []control.Repo
	// Abouts is what the previewed policy says about the controls. Plan has its severities already.
	Abouts control.Abouts
	// OneRepo is set if the preview is of one repository.
	OneRepo *OneRepo
}

// OneRepo is what a preview of one repository found, in the form in which a server stores it.
type OneRepo struct {
	// Controls have their newest version as the accepted one, and States are of that version, in the org and in the repository.
	Controls []store.Control
	States   []store.State
	// ForSelectors gives a repository its teams, and the values that the policy sets.
	ForSelectors func(control.Repo) control.Repo
}

func (p *preview) oneRepo(controls []store.Control) *OneRepo {
	one := &OneRepo{States: p.states, ForSelectors: func(repo control.Repo) control.Repo { return p.org.forSelectors(repo)[0] }}
	for _, c := range controls {
		c.Accepted, c.Candidate, c.Staging = c.Latest(), nil, nil
		one.Controls = append(one.Controls, c)
	}
	return one
}

// row is what a preview found for one control in one place.
type row struct {
	plan.Plan
	// Repairs are what would be done to the control's accepted version if its newest one waited.
	Repairs []plan.Change `json:"repairs,omitempty"`
	// Unplanned carries that mark of the findings through the spool, since their own JSON lacks it.
	Unplanned bool `json:"unplanned,omitempty"`
}

// controlRows are one control's rows. They are kept as they were found, because how they are shown depends on whether
// the rollout is held, and that is known only after the last repository.
type controlRows struct {
	spool    *Spool
	inOrg    row
	inRepos  []spooledRow
	subjects int
	// createsInRepos is set if some repository lacks the control.
	createsInRepos bool
	// newChecks has the checks that are newly required, by repository, and warnings what a sample of those has shown.
	newChecks map[int64][]string
	warnings  []string
}

type spooledRow struct {
	repo string
	span
}

// add keeps a repository's row, unless it is empty.
func (rows *controlRows) add(repo string, r row) {
	if !r.IsEmpty() || len(r.Repairs) > 0 {
		r.Unplanned = slices.ContainsFunc(r.Findings, func(f plan.Finding) bool { return f.Unplanned })
		rows.inRepos = append(rows.inRepos, spooledRow{repo, rows.spool.put(control.JSON(r))})
		rows.subjects += len(r.Subjects)
		rows.createsInRepos = rows.createsInRepos || slices.ContainsFunc(r.Changes, isCreate)
	}
}

// each visits the org's row, and then each repository's.
func (rows *controlRows) each(visit func(row) error) error {
	if err := visit(rows.inOrg); err != nil {
		return err
	}
	for _, at := range rows.inRepos {
		var r row
		encoded, err := rows.spool.get(at.span)
		if err == nil {
			err = json.Unmarshal(encoded, &r)
		}
		if err != nil {
			return fmt.Errorf("read the plan back from its temporary file: %w", err)
		}
		for i := range r.Findings {
			r.Findings[i].Unplanned = r.Unplanned
		}
		if err := visit(r); err != nil {
			return err
		}
	}
	return nil
}

// present returns a control's plan as people are shown it. waits is set if its newest version is not coming into force.
func (p *preview) present(c store.Control, controls []store.Control, waits bool) (plan.Stream, error) {
	p.reachBySubjects(c)
	rows := p.rows[c.ID]
	slices.SortFunc(rows.inRepos, func(a, b spooledRow) int { return cmp.Compare(a.repo, b.repo) })
	successors, err := p.successorsOf(c, controls)
	return func(visit func(plan.Plan) error) error {
		return rows.each(func(r row) error {
			r.Changes = rows.withWarnings(r.Changes)
			here := c.Present(successors.await(c, r.Plan))
			if len(r.Repairs) > 0 && (waits || successors.stop(r.Repairs[0].Place)) {
				here.Changes = slices.Concat(here.Changes, r.Repairs)
			}
			return here.Stream()(visit)
		})
	}, err
}
