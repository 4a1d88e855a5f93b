// Package tokens is the control that reviews, and may revoke, the access of fine-grained personal access tokens to an org.
package tokens

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	name   = "tokens"
	noUndo = "Only its owner can give a token access to the organization again."
)

type (
	nothing = struct{}
	input   = control.Input[policy.Tokens, nothing]
	applied = control.Applied[nothing, live]
)

// live is what is read from GitHub.
type live struct {
	grants []grant
	// excepted has who each login under `except` stands for.
	excepted map[string]people.Found
}

type kind struct{}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{}) }

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name: name, Revokes: true, NoUndo: noUndo, Audit: []control.AuditRule{{Actions: "personal_access_token"}},
		Severity: policy.SeverityHigh,
	}
}

func (kind) Declared(org *policy.Org) []control.Declared[policy.Tokens] {
	spec := org.Tokens
	if spec == nil {
		return nil
	}
	needs := map[string]string{"organization_personal_access_tokens": control.Access(spec.Mode, "write")}
	return []control.Declared[policy.Tokens]{{ID: name, Mode: spec.Mode, Spec: *spec, Needs: needs}}
}

func (kind) Weakens(before, after policy.Tokens) []string {
	return control.Relaxed(before, after, map[string]control.Looser{
		"max_lifetime":       control.Longer(before.MaxLifetime, after.MaxLifetime),
		"max_unused":         control.Longer(before.MaxUnused, after.MaxUnused),
		"deny_permissions.*": fields.Scale{"read", "write", "admin"}.Loosens,
		"except":             control.Grows,
	})
}

func (kind) Read(ctx context.Context, clients *control.Clients, in input) (live, error) {
	grants, err := github.List[grant](ctx, clients.GitHub, in.Path()+"/personal-access-tokens")
	switch {
	case clients.Lacks(err):
		return live{}, &control.Problem{Status: plan.Unsupported, Message: "This server does not list fine-grained tokens. " +
			"Set `tokens.mode` to off for this organization."}
	case in.Org.AppID == 0 && (github.IsForbidden(err) || github.IsNotFound(err)):
		return live{}, &control.Problem{Status: plan.Unknown, Message: "GitHub shows fine-grained tokens only to an App. " +
			"Run Plumbline with the App's credentials."}
	case err != nil:
		return live{}, err
	}
	var owners people.Known
	for _, g := range grants {
		owners.Add(g.Owner.Account())
	}
	logins := in.Spec.Except
	if in.Superseded && in.Policy.Tokens != nil {
		logins = slices.Concat(logins, in.Policy.Tokens.Except)
	}
	read := live{grants: grants, excepted: map[string]people.Found{}}
	directory := people.Directory{Clients: clients, Target: in.Target}
	for _, login := range logins {
		if read.excepted[login], err = directory.User(ctx, strings.ToLower(login), owners); err != nil {
			return live{}, err
		}
	}
	return read, nil
}

func (kind) Diff(in input, read live) control.Result[nothing] {
	var result control.Result[nothing]
	for _, login := range in.Spec.Except {
		result.Findings = append(result.Findings, read.excepted[login].Findings...)
	}
	faultsUnder := func(spec *policy.Tokens, g grant) []string {
		if spec == nil || slices.ContainsFunc(spec.Except, func(login string) bool { return read.excepted[login].ID == g.Owner.ID }) {
			return nil
		}
		return g.faults(*spec, in.Now)
	}
	grants := slices.SortedFunc(slices.Values(read.grants), func(a, b grant) int { return cmp.Compare(a.ID, b.ID) })
	var doubtful []plan.Change
	// Pages shift while they are read, so one grant can come twice.
	for _, g := range slices.CompactFunc(grants, func(a, b grant) bool { return a.ID == b.ID }) {
		faults := faultsUnder(&in.Spec, g)
		// During a hold, the accepted policy must not revoke what the next one allows.
		if faults == nil || in.Superseded && faultsUnder(in.Policy.Tokens, g) == nil {
			continue
		}
		change := plan.Change{
			Action:   plan.Delete,
			Resource: strconv.FormatInt(g.ID, 10),
			Part:     fmt.Sprintf("%s's token %d", g.Owner.Login, g.TokenID),
			Diff:     []plan.Difference{{Path: "access", Before: g.describe()}},
			Warnings: []string{fmt.Sprintf("The %s %s. Revoking it cannot be undone.", g.describe(), strings.Join(faults, " and "))},
		}
		if in.Mode.Writes() && g.mayBeRegenerated(in.Spec, in.Now) {
			change.Hold = "The token has less than `max_lifetime` left, and may have been regenerated since its approval"
			doubtful = append(doubtful, change)
		} else {
			result.Changes = append(result.Changes, change)
		}
	}
	control.HoldRevocations(in.Target, result.Changes, "token")
	// These come last, since a new version is held if its first change is.
	result.Changes = append(result.Changes, doubtful...)
	return result
}

func (kind) Apply(ctx context.Context, clients *control.Clients, in input, change plan.Change) (applied, error) {
	if change.Action != plan.Delete {
		return applied{}, &control.Problem{Status: plan.Unsupported, Message: noUndo}
	}
	err := clients.GitHub.Send(ctx, http.MethodPost,
		in.Path()+github.Path("/personal-access-tokens/%s", change.Resource), map[string]string{"action": "revoke"})
	if github.IsNotFound(err) {
		// It is gone already, as the next read will show.
		err = nil
	}
	return applied{}, err
}
