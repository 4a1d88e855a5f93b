package planner

import (
	"context"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// orMissingFeature turns a read's 404 into `unsupported` if it can only mean that an Enterprise Server lacks the feature.
// A repository that has gone gives the same answer, and so does a token with too few rights. Both are ruled out first.
func (ev *Evaluation) orMissingFeature(ctx context.Context, err error) error {
	if !github.IsNotFound(err) || !ev.Client.Host().Server {
		return err
	}
	if ev.Planner.App == nil {
		// GitHub shows this setting only to an owner's token with the OAuth scope admin:org.
		org, readErr := github.Get[struct {
			Permission string `json:"default_repository_permission"`
		}](ctx, ev.Client, github.Path("/orgs/%s", ev.Org.Login))
		if readErr != nil || org.Permission == "" {
			return unlessPassing(readErr, err)
		}
	}
	if ev.Repo != nil {
		if isThere, readErr := ev.Reader.IsAt(ctx, *ev.Repo); !isThere {
			return unlessPassing(readErr, err)
		}
	}
	return &control.Problem{Status: plan.Unsupported, Message: fmt.Sprintf(
		"This GitHub Enterprise Server lacks the feature. Upgrade the server, or switch the control off here. (%v)", err)}
}

// unlessPassing returns err, unless a later read failed in a way that is worth trying again.
func unlessPassing(later, err error) error {
	if later != nil && !control.IsLasting(later) {
		return later
	}
	return err
}
