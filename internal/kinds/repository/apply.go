package repository

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

func (k kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (result applied, err error) {
	var live fields.Set
	result.Memory = s.Memory
	result.Note, err = k.rules.Write(change, func(body fields.Set) error {
		if err := guard(ctx, clients, s, change, body); err != nil {
			return err
		}
		switch t, isToggle := toggleOf(change.Part); {
		case isToggle:
			return t.write(ctx, clients, s.Path(), body[t.key] == true)
		case change.Part == topics:
			return writeTopics(ctx, clients, s, change)
		case change.Part == properties:
			return writeProperties(ctx, clients, s, body)
		}
		answer, err := github.Do[fields.Set](ctx, clients.GitHub, http.MethodPatch, s.Path(), body)
		if err == nil {
			live = answer
		}
		return err
	})
	if live != nil && !slices.ContainsFunc(s.Spec.Settings.Paths(), isToggle) && len(s.Spec.Properties) == 0 {
		result.Live = &live
	}
	return result, err
}

// Unstated implements [control.Restorer].
func (k kind) Unstated(s input, update plan.Change) plan.Change {
	stated, _ := withoutConflicts(s)
	switch update.Part {
	case topics:
		return withoutTopics(update, s.Spec.Topics)
	case properties:
		return withoutProperties(update, stated)
	}
	return k.rules.Without(update, stated)
}

// guard stops what no change may do, whether a policy or an undo asks for it.
func guard(ctx context.Context, clients *control.Clients, s input, change plan.Change, body fields.Set) error {
	if barred := body.Only("name", "archived", "private", "default_branch"); len(barred) > 0 {
		message := "Plumbline never changes a repository's " + strings.Join(barred.Paths(), " or ") + "."
		return &control.Problem{Status: plan.Drifted, Message: message}
	}
	if body[issues] == false && holdsReport(s) {
		return &control.Problem{Status: plan.Drifted, Message: "This repository's issues hold Plumbline's report, so they stay on."}
	}
	if body.Has(visibility) {
		return checkHides(ctx, clients, s, change.Diff[0].Before, body[visibility])
	}
	return nil
}
