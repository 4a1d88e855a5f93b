package check

import (
	"time"

	"github.com/plumbline-app/plumbline/internal/base/expr"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/policy"
)

// Selections implements [control.BatchReader].
func (k kind) Selections(spec policy.Check, granted map[string]string) []facts.Selection {
	program, err := k.compile(spec)
	if err != nil || program.Repo.Whole {
		return nil
	}
	return facts.SettingSelections(program.Repo.Fields, granted)
}

// FromBatch implements [control.BatchReader].
func (k kind) FromBatch(s input, shown facts.Repo) (*live, time.Duration) {
	program, err := k.compile(s.Spec)
	selected, _ := s.Repo.In(s.Spec.Repos)
	if err != nil || !selected || expr.Scope(s.Spec.Each) == expr.Organization {
		return nil, 0
	}
	repo, whole := shown.Settings(program.Repo.Fields, s.Repo.Fields)
	if !whole || !program.Repo.MetBy(repo) {
		return nil, 0
	}
	return &live{program: program, org: s.OrgMemory, repo: repo}, control.TrustShown
}
