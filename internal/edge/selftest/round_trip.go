package selftest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/store"
)

// roundTrip applies the sample, tampers with it, repairs it and undoes it. The plan must be empty after each apply.
func (s *sample) roundTrip(ctx context.Context) (detail string, err error) {
	before, err := s.describeState(ctx)
	if err != nil {
		return "", err
	}
	writes, err := s.converge(ctx, s.policy)
	if err != nil {
		return "", fmt.Errorf("apply: %w", err)
	}
	s.compareReadings(ctx)
	if err := s.eventually(ctx, func() error { return s.tamper(ctx) }); err != nil {
		return "", fmt.Errorf("tamper: %w", err)
	}
	s.compareReadings(ctx)
	repairs, err := s.converge(ctx, s.policy)
	if err != nil {
		return "", fmt.Errorf("repair: %w", err)
	}
	if slices.ContainsFunc(repairs, func(w store.Write) bool { return w.Change.Action != plan.Update }) {
		// The repair has made or deleted the thing anew, so the first writes were to one that is gone.
		writes = repairs
	}

	switch kind := s.check.kind.Describe(); {
	case kind.NoUndo == "":
		err = s.undo(ctx, writes)
	case kind.Deletes:
		detail, err = "This kind has no undo, so the control was taken out of the policy instead.", s.remove(ctx)
	default:
		return "This kind has no undo.", nil
	}
	if err == nil {
		err = s.eventually(ctx, func() error { return s.checkState(ctx, before) })
	}
	if err != nil {
		return "", fmt.Errorf("undo: %w", err)
	}
	return detail, nil
}

func (s *sample) tamper(ctx context.Context) error {
	if s.check.Tamper != nil {
		return s.check.Tamper(ctx, s.org)
	}
	return s.writeSetting(ctx, *s.check.Changes, s.earlier)
}

// converge wants a plan with changes, applies it, and then wants an empty one. It returns the writes, the newest first.
func (s *sample) converge(ctx context.Context, loaded revision.LoadedPolicy) ([]store.Write, error) {
	earlier, err := s.writes(ctx)
	if err != nil {
		return nil, err
	}
	if err := s.apply(ctx, loaded); err != nil {
		return nil, err
	}
	err = s.eventually(ctx, func() error {
		prepared, found, err := s.plan(ctx, loaded)
		if err != nil {
			return err
		}
		prepared.Close()
		if len(found.Changes) > 0 {
			return fmt.Errorf("the next plan is not empty: %s", describeChange(found.Changes[0]))
		}
		return firstProblem(found, plan.Drifted, plan.Held)
	})
	all, failure := s.writes(ctx)
	if err != nil && len(all) > len(earlier) && all[0].Result != store.Applied {
		err = fmt.Errorf("%w. The last write was %s: %s", err, all[0].Result, all[0].Message)
	}
	if err := cmp.Or(err, failure); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(all[:len(all)-len(earlier)], func(w store.Write) bool { return w.Result == store.Refused }), nil
}

func (s *sample) apply(ctx context.Context, loaded revision.LoadedPolicy) error {
	var (
		prepared *reconcile.PreparedPlan
		found    plan.Plan
	)
	err := s.eventually(ctx, func() (err error) {
		if prepared, found, err = s.plan(ctx, loaded); err != nil || len(found.Changes) > 0 {
			return err
		}
		prepared.Close()
		return cmp.Or(firstProblem(found, plan.Drifted), errors.New("the plan is empty, although GitHub was made to differ"))
	})
	if err != nil {
		return err
	}
	defer prepared.Close()
	if err := s.vet(ctx, found.Changes); err != nil {
		return err
	}
	remaining, err := s.loop.Apply(ctx, prepared, operator)
	if err != nil {
		return err
	}
	// That the plan lacks a feature may show only when GitHub refuses the write.
	left, err := remaining.Collect()
	return cmp.Or(err, firstProblem(left, plan.Unsupported))
}

func (s *sample) writes(ctx context.Context) ([]store.Write, error) {
	return s.planner.Store.Writes(ctx, store.Filter{Orgs: []int64{s.orgID}})
}

func describeChange(change plan.Change) string {
	words := []string{string(change.Action), change.Control}
	for _, difference := range change.Diff {
		words = append(words, difference.String())
	}
	return strings.Join(words, " ")
}

func (s *sample) undo(ctx context.Context, writes []store.Write) error {
	return s.loop.RunInline(ctx, s.orgID, func(ctx context.Context, env reconcile.Env) error {
		for _, write := range writes {
			if _, err := env.Undo(ctx, undo.Request{Change: write.Seq, By: store.Person{Login: operator}, Since: time.Now()}); err != nil {
				return err
			}
		}
		return nil
	})
}

// remove applies a policy without the control.
func (s *sample) remove(ctx context.Context) error {
	empty, err := s.load(scratch.Check{}, nil)
	if err == nil {
		_, err = s.converge(ctx, empty)
	}
	return err
}

// describeState words what GitHub has of the check's things and its setting. It leaves out ids, which an undo may change.
func (s *sample) describeState(ctx context.Context) (string, error) {
	made, err := s.made(ctx)
	if s.check.Changes == nil || err != nil {
		return fmt.Sprintf("%d of the selftest's things", len(made)), err
	}
	value, err := s.readSetting(ctx, *s.check.Changes)
	return fmt.Sprintf("%s: %v", s.check.Changes.Field, value), err
}

func (s *sample) checkState(ctx context.Context, before string) error {
	now, err := s.describeState(ctx)
	if err == nil && now != before {
		return fmt.Errorf("GitHub has %s, and before it had %s", now, before)
	}
	return err
}
