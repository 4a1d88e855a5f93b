// Package credentials is the control that reviews, and may revoke, the tokens and keys authorized for SAML single sign-on.
package credentials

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
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	name   = "credentials"
	noUndo = "Only its owner can authorize a credential again."
)

type (
	nothing = struct{}
	input   = control.Input[policy.Credentials, nothing]
	applied = control.Applied[nothing, []authorization]
)

type kind struct{}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{}) }

func (kind) Declared(org *policy.Org) []control.Declared[policy.Credentials] {
	spec := org.Credentials
	if spec == nil {
		return nil
	}
	needs := map[string]string{"organization_administration": control.Access(spec.Mode, "write")}
	return []control.Declared[policy.Credentials]{{ID: name, Mode: spec.Mode, Spec: *spec, Needs: needs}}
}

func (kind) Read(ctx context.Context, clients *control.Clients, s input) ([]authorization, error) {
	authorizations, err := github.List[authorization](ctx, clients.GitHub,
		github.Path("/orgs/%s/credential-authorizations", s.Org.Login))
	if github.IsNotFound(err) {
		return nil, &control.Problem{Status: plan.Unsupported, Message: "Only organizations on GitHub Enterprise Cloud with SAML " +
			"single sign-on have credential authorizations. Set `credentials.mode` to off for this one."}
	}
	return authorizations, err
}

func (kind) Diff(s input, authorizations []authorization) control.Result[nothing] {
	// Pages shift while they are read, so one authorization can come twice.
	authorizations = slices.CompactFunc(slices.SortedFunc(slices.Values(authorizations), authorization.compare),
		func(a, b authorization) bool { return a.ID == b.ID })

	var result control.Result[nothing]
	for _, credential := range authorizations {
		faults := credential.faults(s.Spec, s.Now)
		if faults == nil || sparedByNewerPolicy(s, credential) {
			continue
		}
		result.Changes = append(result.Changes, plan.Change{
			Action:   plan.Delete,
			Resource: strconv.FormatInt(credential.ID, 10),
			Part:     fmt.Sprintf("%s's %s %d", credential.Login, credential.Type, credential.ID),
			Diff:     []plan.Difference{{Path: "authorization", Before: credential.describe()}},
			Warnings: []string{fmt.Sprintf("The %s %s. Revoking it cannot be undone.",
				credential.describe(), strings.Join(faults, " and "))},
		})
	}
	control.HoldRevocations(s.Target, result.Changes, "authorization")
	return result
}

// sparedByNewerPolicy keeps the accepted policy from revoking, during a hold, what the next one allows.
func sparedByNewerPolicy(s input, credential authorization) bool {
	if !s.Superseded {
		return false
	}
	newer := s.Policy.Credentials
	return newer == nil || credential.faults(*newer, s.Now) == nil
}

func (kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	if change.Action != plan.Delete {
		return applied{}, &control.Problem{Status: plan.Unsupported, Message: noUndo}
	}
	err := clients.GitHub.Send(ctx, http.MethodDelete,
		github.Path("/orgs/%s/credential-authorizations/%s", s.Org.Login, change.Resource), nil)
	if github.IsNotFound(err) {
		// It is gone already, as the next read will show.
		err = nil
	}
	return applied{}, err
}

func (a authorization) compare(other authorization) int {
	return cmp.Or(cmp.Compare(a.Login, other.Login), cmp.Compare(a.ID, other.ID))
}
