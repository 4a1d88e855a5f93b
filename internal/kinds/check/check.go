// Package check is the control that reports where a policy's own CEL expression is false.
package check

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/plumbline-app/plumbline/internal/base/expr"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const maxPrograms = 256

// The org's memory is what a check of repositories reads of the org. So they need no request for it, and are checked
// again when it changes.
type (
	input      = control.Input[policy.Check, expr.Object]
	diffResult = control.Result[expr.Object]
)

// live is nil for a repository that is not selected.
type live struct {
	program   *expr.Program
	org, repo expr.Object
}

type source struct{ each, text string }

type kind struct {
	control.ReportOnly[policy.Check, expr.Object, *live]
	programs *lru.Cache[source, *expr.Program]
}

// Driver returns the kind.
func Driver() control.Driver {
	programs, _ := lru.New[source, *expr.Program](maxPrograms) // fails only for a size below one
	return control.Drive(kind{programs: programs})
}

func (k kind) Declared(org *policy.Org) []control.Declared[policy.Check] {
	var declared []control.Declared[policy.Check]
	for _, spec := range org.Checks {
		declared = append(declared, control.Declared[policy.Check]{
			ID: "check/" + spec.Name, Mode: spec.Mode, Spec: spec, Needs: k.needs(spec),
		})
	}
	return declared
}

// needs goes by what the expression reads: GitHub leaves out the fields that an App may not see.
func (k kind) needs(spec policy.Check) map[string]string {
	needs := control.WithSelector(map[string]string{"metadata": "read"}, spec.Repos)
	program, err := k.compile(spec)
	if err != nil {
		return needs
	}
	if !program.Org.None() {
		needs["organization_administration"] = "read"
	}
	if slices.Contains(program.Org.Fields, "plan") {
		needs["organization_plan"] = "read"
	}
	if slices.Contains(program.Repo.Fields, "security_and_analysis") {
		needs["administration"] = "read"
	}
	if slices.ContainsFunc(program.Repo.Fields, control.IsMergeSetting) {
		needs["contents"] = "write"
	}
	return needs
}

func (k kind) compile(spec policy.Check) (*expr.Program, error) {
	key := source{each: spec.Each, text: spec.Expr}
	if program, found := k.programs.Get(key); found {
		return program, nil
	}
	program, err := expr.Compile(spec.Expr, expr.Scope(spec.Each))
	if err == nil {
		k.programs.Add(key, program)
	}
	return program, err
}

func (k kind) Read(ctx context.Context, clients *control.Clients, s input) (*live, error) {
	program, err := k.compile(s.Spec)
	if err != nil {
		return nil, err
	}
	state := &live{program: program, org: s.OrgMemory}
	if s.Repo == nil {
		if !program.Org.None() {
			state.org, err = github.Get[expr.Object](ctx, clients.GitHub, s.Path())
		}
		return state, err
	}
	if selected, err := s.Repo.In(s.Spec.Repos); !selected || expr.Scope(s.Spec.Each) == expr.Organization {
		return nil, err
	}
	if json.Unmarshal(s.Repo.Fields, &state.repo) != nil || !program.Repo.MetBy(state.repo) {
		state.repo, err = github.Get[expr.Object](ctx, clients.GitHub, s.Path())
	}
	return state, err
}

func (kind) Diff(s input, state *live) diffResult {
	if state == nil {
		return diffResult{Skip: true}
	}
	if s.Repo == nil && expr.Scope(s.Spec.Each) != expr.Organization {
		return diffResult{PerRepo: true, Memory: state.program.Org.Pick(state.org)}
	}
	holds, err := state.program.Eval(expr.Input{Repo: state.repo, Org: state.org, Now: s.Now})
	switch {
	case err != nil:
		return diffResult{Findings: []plan.Finding{{Status: plan.Unknown, Message: noAnswer(err)}}}
	case !holds:
		message := cmp.Or(s.Spec.Message, "This must be true: "+strings.Join(strings.Fields(s.Spec.Expr), " "))
		return diffResult{Findings: []plan.Finding{{Status: plan.Drifted, Message: message}}}
	}
	return diffResult{}
}

func noAnswer(err error) string {
	if field, missing := strings.CutPrefix(err.Error(), "no such key: "); missing {
		return fmt.Sprintf("GitHub returned no field %q here. "+
			"Check its spelling and the App's permissions, or guard it with `has()`.", field)
	}
	return fmt.Sprintf("The check has no answer here: %v. Change its expression.", err)
}
