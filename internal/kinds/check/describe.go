package check

import (
	"github.com/plumbline-app/plumbline/internal/base/expr"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{Name: "check", Severity: policy.SeverityMedium, ReadsRepo: true}
}

func (kind) Covers(spec policy.Check, repo control.Repo) (bool, error) { return repo.In(spec.Repos) }

func (kind) HasSelection(spec policy.Check) bool { return spec.Each == string(expr.Repository) }

func (kind) Weakens(before, after policy.Check) []string {
	return control.Relaxed(before, after, map[string]control.Looser{"expr": control.Changed})
}
