package ruleset

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

func (kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	owned, isToRemainder := s.Resource, strings.HasPrefix(change.Part, remainderPart)
	if isToRemainder {
		owned = ""
	}
	written, err := apiFor(clients, s.Target).write(ctx, change, owned)
	if err != nil {
		return applied{}, explain(err, change)
	}
	if isToRemainder {
		if change.Action == plan.Create && written != nil {
			s.Memory.Remainders = withMade(s.Memory.Remainders, written)
		}
		return applied{Resource: s.Resource, Memory: s.Memory}, nil
	}
	if written == nil {
		return applied{Memory: memory{
			Level: s.Memory.Level, IDs: s.Memory.IDs, ExactNames: s.Memory.ExactNames, Remainders: s.Memory.Remainders,
		}}, nil
	}
	whole := written.BypassActors != nil
	written.normalize()
	result := applied{Resource: written.resource(), Memory: s.Memory}
	result.Memory.Dropped = joined(s.Memory.Dropped, droppedFrom(convert[document](change.After), written.document))

	// The answer saves a read. If the rest of the state cannot be had, the loop's own read says why.
	s.Resource, s.Quick = result.Resource, true
	if level, err := levelOf(s); err == nil && whole && written.Name == s.Spec.Name && len(s.Memory.Remainders) == 0 {
		if live, err := resolveDesired(ctx, clients, s, level); err == nil {
			live.current = written
			result.Live = &live
		}
	}
	return result, nil
}

var planGate = regexp.MustCompile(`upgrade to |(this|your|enterprise) plan\b`)

// gatedRule is how GitHub refuses a rule on commit metadata outside GitHub Enterprise: by name, and with no reason.
var gatedRule = regexp.MustCompile(`invalid rule '\w+_pattern':?\s*(;|$)`)

// explain tells a refusal that comes from the org's plan from one that comes from the ruleset.
func explain(err error, change plan.Change) error {
	refusal, ok := errors.AsType[*github.Error](err)
	if !ok || refusal.Status != http.StatusUnprocessableEntity {
		return err
	}
	sent, reason := convert[document](change.After), strings.ToLower(refusal.Message)
	switch {
	case sent.Enforcement == "evaluate" && (strings.Contains(reason, "evaluate") || strings.Contains(reason, "enforcement")):
		return &control.Problem{Status: plan.Unsupported, Message: "`enforcement: evaluate` needs GitHub Enterprise, " +
			"so the ruleset is " +
			"not written. Choose `active` or `disabled` for this organization in an override. GitHub says: " + refusal.Message}
	case gatedRule.MatchString(reason):
		return &control.Problem{Status: plan.Unsupported, Message: "Rules on commit metadata and ref names " +
			"need GitHub Enterprise, so the ruleset " +
			"is not written. Take them out for this organization in an override. GitHub says: " + refusal.Message}
	case strings.Contains(reason, "invalid integration ids"):
		return &control.Problem{Status: plan.Drifted, Message: "GitHub does not take the App that a required check names. " +
			"Install that App here, with `statuses: write`, or take it out of the check. GitHub says: " + refusal.Message}
	case planGate.MatchString(reason):
		return &control.Problem{Status: plan.Unsupported, Message: "The organization's plan lacks something in this ruleset, " +
			"so it is " +
			"not written. Upgrade, or change the ruleset for this organization in an override. GitHub says: " + refusal.Message}
	}
	return err
}
