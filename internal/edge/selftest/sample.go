package selftest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Loop is the part of the engine that `plan`, `apply` and `undo` use.
type Loop interface {
	Plan(context.Context, revision.LoadedPolicy, reconcile.PlanRequest) (*reconcile.PreparedPlan, error)
	Apply(ctx context.Context, prepared *reconcile.PreparedPlan, by string) (plan.Stream, error)
	RunInline(ctx context.Context, org int64, act func(context.Context, reconcile.Env) error) error
}

// NewLoop makes an engine on a store, and returns it with its planner.
type NewLoop func(context.Context, *store.Store) (Loop, *planner.Planner, error)

// operator is who the journal says made the changes.
const operator = "selftest"

// sample is one check's policy, with an engine and a store of its own.
type sample struct {
	*Test
	check   check
	loop    Loop
	planner *planner.Planner
	policy  revision.LoadedPolicy
	// earlier is the value that the check's setting had.
	earlier any
	// readings has an entry for each time that the two ways of reading were compared.
	readings []error
}

func (t *Test) trySample(ctx context.Context, c check) []Result {
	s := &sample{Test: t, check: c}
	detail, err := s.run(ctx)
	results := []Result{resultOf(c.Name, detail, err)}
	if len(s.readings) > 0 {
		results = append(results, s.readingsResult())
	}
	return results
}

func (s *sample) run(ctx context.Context) (detail string, err error) {
	if s.earlier, err = s.prepare(ctx, s.check); err != nil {
		return "", err
	}
	if s.policy, err = s.load(s.check.Check, s.earlier); err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp("", "plumbline-selftest-")
	if err != nil {
		return "", scratch.Skip("There is no room for a temporary database. (%v)", err)
	}
	defer os.RemoveAll(dir)
	db, err := store.Open(ctx, filepath.Join(dir, "selftest.db"))
	if err != nil {
		return "", scratch.Skip("There is no room for a temporary database. (%v)", err)
	}
	defer db.Close()
	if s.loop, s.planner, err = s.config.NewLoop(ctx, db); err != nil {
		return "", err
	}
	s.planner.Revisions.SetSecrets(map[string]string{scratch.Secret: rand.Text()})
	if s.check.Tamper == nil && s.check.Changes == nil {
		return "", s.read(github.ReadOnly(ctx))
	}
	return s.roundTrip(ctx)
}

// load returns a check's policy, given its setting's earlier value. In manual mode the loop makes no change that a plan has
// not shown.
func (t *Test) load(c scratch.Check, earlier any) (revision.LoadedPolicy, error) {
	other := fmt.Sprint(earlier != true)
	if setting := c.Changes; setting != nil && setting.Other != nil {
		number, _ := earlier.(float64)
		other = scratch.Text(setting.Other(number))
	}
	text := t.org.Expand("version: 1\nmode: manual\norgs: [\"$ORG\"]\n" + strings.ReplaceAll(c.Policy, "$OTHER", other) + "\n")
	files := map[string][]byte{"plumbline.yml": []byte(text), scratch.Source: []byte(t.source)}
	loaded, problems := policy.LoadFiles(files, "plumbline.yml")
	return revision.LoadedPolicy{Policy: loaded, Source: operator}, problems.Err()
}

// plan returns the plan for a policy, unless something could not be read or is unsupported. The caller closes prepared.
func (s *sample) plan(ctx context.Context, loaded revision.LoadedPolicy) (
	prepared *reconcile.PreparedPlan, found plan.Plan, err error,
) {
	if prepared, err = s.loop.Plan(ctx, loaded, reconcile.PlanRequest{Orgs: []string{s.org.Login}}); err != nil {
		return nil, found, err
	}
	if found, err = prepared.Plan.Collect(); err == nil {
		err = firstProblem(found, plan.Unsupported, plan.Unknown)
	}
	if err != nil {
		prepared.Close()
		return nil, found, err
	}
	return prepared, found, nil
}

// firstProblem returns an error for a finding that has one of the statuses, in their order.
func firstProblem(found plan.Plan, statuses ...plan.Status) error {
	for _, status := range statuses {
		i := slices.IndexFunc(found.Findings, func(f plan.Finding) bool { return f.Status == status })
		if i >= 0 && status == plan.Unsupported {
			return scratch.Skipped(found.Findings[i].Message)
		}
		if i >= 0 {
			return fmt.Errorf("%s is %s. %s", found.Findings[i].Control, status, found.Findings[i].Message)
		}
	}
	return nil
}

// read checks that a control which only reports can read all that it needs. What it reports is the org's own affair.
func (s *sample) read(ctx context.Context) error {
	prepared, _, err := s.plan(ctx, s.policy)
	if err != nil {
		return err
	}
	defer prepared.Close()
	if _, err := s.loop.Apply(ctx, prepared, operator); err != nil {
		return err
	}
	s.compareReadings(ctx)
	return nil
}

// vet refuses a plan that has a change in another repository, or deletes or takes over what the selftest has not made.
func (s *sample) vet(ctx context.Context, changes []plan.Change) error {
	own, err := s.made(ctx)
	if err != nil {
		return err
	}
	for _, change := range changes {
		isOwn := slices.ContainsFunc(own, func(f scratch.Found) bool {
			return f.Address != "" && f.Address == change.Resource || strings.EqualFold(f.Name, change.Part)
		})
		if change.RepoID != 0 && change.RepoID != s.org.RepoID || !isOwn && (change.Action == plan.Delete || change.Adopts) {
			return scratch.Skip("The control would also %s something in %s that the selftest has not made (%s).",
				change.Action, change.Target(), change.Part)
		}
	}
	return nil
}

// made returns what GitHub has of the check's things.
func (s *sample) made(ctx context.Context) (all []scratch.Found, err error) {
	for _, thing := range s.check.Makes {
		found, failure := thing.Find(ctx, s.org)
		all, err = append(all, found...), errors.Join(err, failure)
	}
	return all, err
}
