package selftest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
)

// readingsName is the name of the result that compares the two ways of reading a check's control.
func (c check) readingsName() string {
	last := strings.LastIndex(c.Name, "/") + 1
	return c.Name[:last] + strings.NewReplacer(scratch.RoundTrip, "", scratch.ReadOnly, "").Replace(c.Name[last:]) + "graphql"
}

// readingsResult is the worst of the comparisons.
func (s *sample) readingsResult() Result {
	differs := slices.IndexFunc(s.readings, func(err error) bool { return resultOf("", "", err).Outcome == Differs })
	if differs >= 0 {
		return resultOf(s.check.readingsName(), "", s.readings[differs])
	}
	return resultOf(s.check.readingsName(), "", cmp.Or(s.readings...))
}

// compareReadings reads the control in the scratch repository as a scan's batch does, and by REST, if a batch can show it.
func (s *sample) compareReadings(ctx context.Context) {
	ev, err := s.evaluation(ctx)
	if err != nil {
		s.readings = append(s.readings, err)
	}
	if ev == nil {
		return
	}
	if selections := ev.Kind.Selections(ev.Input.Spec, s.org.Granted); len(selections) > 0 {
		ctx = github.WithoutCache(github.ReadOnly(ctx))
		s.readings = append(s.readings, s.eventually(ctx, func() error { return s.compare(ctx, ev, selections) }))
	}
}

func (s *sample) compare(ctx context.Context, ev *planner.Evaluation, selections []facts.Selection) error {
	refs := []facts.Ref{{ID: s.org.RepoID, Name: s.org.Repo}}
	shown := new(facts.Reader).Read(ctx, s.org.GitHub, s.org.Login, refs, selections)[s.org.RepoID]
	fromBatch, trust := ev.Kind.InLine(ev.Input, shown)
	fromREST, err := ev.Kind.Evaluate(ctx, ev.Clients, ev.Input)
	if err != nil {
		return err
	}
	found := plan.Plan{Changes: fromREST.Changes, Findings: fromREST.Findings}
	isInLine := len(found.Changes) == 0 && found.Status() == plan.OK
	switch {
	case trust > 0 && len(found.Changes) > 0:
		return fmt.Errorf("GraphQL shows the repository in line, and REST does not: %s", describeChange(found.Changes[0]))
	case trust > 0 && (!isInLine || fromBatch.Resource != fromREST.Resource || !bytes.Equal(fromBatch.Memory, fromREST.Memory)):
		return errors.New("GraphQL shows the repository in line, and REST gives another result")
	case len(shown) == 0:
		return scratch.Skip("GraphQL shows nothing of the sample, so there is nothing to compare. Plumbline then reads by REST.")
	case trust == 0 && isInLine:
		return scratch.Skip("GraphQL does not confirm what REST finds in line, so Plumbline reads it by REST. That is only slower.")
	}
	return nil
}

// evaluation returns the control in the scratch repository, with all that the loop remembers of it. It is nil if the control
// concerns only the org.
func (s *sample) evaluation(ctx context.Context) (*planner.Evaluation, error) {
	org, err := s.planner.Store.Org(ctx, s.orgID)
	if err != nil {
		return nil, err
	}
	head, inForce, err := s.planner.Revisions.Policy(ctx)
	if err != nil {
		return nil, err
	}
	snapshot, _, err := s.planner.NewSnapshot(ctx, org, head, inForce, nil)
	if err != nil {
		return nil, err
	}
	c, _ := snapshot.Control(s.check.kind.Declared(snapshot.Policy)[0].ID)
	inOrg, err := s.planner.StatesAt(ctx, org.ID, 0)
	if err != nil || c.Accepted == nil || !inOrg[c.ID].PerRepo {
		return nil, err
	}
	repo, err := snapshot.Reader.ReadRepo(ctx, s.org.RepoID, s.org.Repo)
	if repo == nil || err != nil {
		return nil, cmp.Or(err, errors.New("the scratch repository is gone"))
	}
	list := func(ctx context.Context) ([]control.Repo, error) { return s.planner.ListRepos(ctx, org) }
	place, err := s.planner.LoadPlace(ctx, snapshot, repo, inOrg, list)
	if err != nil {
		return nil, err
	}
	return place.NewEvaluation(ctx, c, c.Accepted)
}
