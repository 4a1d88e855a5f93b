// Package registry keeps an org's private registries in line.
//
// GitHub never shows a registry's secret or its selected repositories. So Plumbline remembers what
// it last wrote and when, and writes both again if the policy changes or someone else has written.
package registry

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	family = "registry"
	noUndo = "A registry cannot be restored, because a secret's old value cannot be read from GitHub."
)

// Driver returns the kind "registry".
func Driver() control.Driver { return control.Drive[policy.Registry, memory, live](kind{}) }

type kind struct{}

type (
	input      = control.Input[policy.Registry, memory]
	diffResult = control.Result[memory]
	applied    = control.Applied[memory, live]
)

type memory struct {
	// Sent is what was last written, and Fingerprint is that of the secret last written.
	Sent        request `json:"sent,omitzero"`
	Fingerprint string  `json:"fingerprint,omitempty"`
	// CreatedAt tells the registry from a later one to which GitHub gave the same name.
	CreatedAt time.Time `json:"created_at,omitzero"`
	secrets.Stamp
	// OnePerType is set once a create has been seen to take the place of another registry.
	OnePerType bool `json:"one_per_type,omitempty"`
}

type live struct {
	// found is the control's own registry if owned is set, or else the one to adopt, if any.
	found  *registry
	owned  bool
	secret secrets.Status
	// repoIDs is the policy's selection in order, and repoNames has every repository. Both are nil without one.
	repoIDs   []int64
	repoNames map[int64]string
}

func (kind) Declared(org *policy.Org) []control.Declared[policy.Registry] {
	var all []control.Declared[policy.Registry]
	for _, spec := range org.Registries {
		all = append(all, control.Declared[policy.Registry]{
			ID: "registry/" + spec.Name, Mode: spec.Mode, Spec: spec, Needs: control.WithSelector(needs(spec.Mode), spec.Repos),
			Secrets: secretsOf(spec),
		})
	}
	return all
}

func needs(mode policy.Mode) map[string]string {
	return map[string]string{"organization_private_registries": control.Access(mode, "write")}
}

func (kind) Read(ctx context.Context, clients *control.Clients, s input) (live, error) {
	var state live
	var err error
	if !s.Removed {
		if state, err = readInputs(ctx, clients, s); err != nil {
			return live{}, err
		}
	}
	listed, err := list(ctx, clients, s.Org)
	if err != nil {
		return live{}, err
	}
	if state.found, err = findOwn(ctx, clients, s, listed); err != nil {
		return live{}, err
	}
	state.found = cmp.Or(state.found, findUnconfirmed(s, listed))
	state.owned = state.found != nil
	if !state.owned && !s.Removed {
		state.found, err = findMatch(s, listed)
	}
	return state, err
}

// readInputs resolves what the policy only names: the secret and the repositories.
func readInputs(ctx context.Context, clients *control.Clients, s input) (live, error) {
	var state live
	var err error
	if s.Spec.Secret != "" {
		state.secret, err = secrets.Read(ctx, clients, s.Target, family, s.Spec.Secret)
	}
	if err == nil && s.Spec.Visibility == selected {
		state.repoIDs, state.repoNames, err = clients.Select(ctx, s.Spec.Repos)
	}
	return state, err
}

// findOwn returns the registry that the control made or adopted, or nil if it is gone.
func findOwn(ctx context.Context, clients *control.Clients, s input, listed []registry) (*registry, error) {
	if s.Resource == "" {
		return nil, nil
	}
	var own registry
	if i := slices.IndexFunc(listed, func(r registry) bool { return r.Name == s.Resource }); i >= 0 {
		own = listed[i]
	} else {
		var err error
		own, err = get(ctx, clients, s.Org, s.Resource)
		if github.IsNotFound(err) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
	}
	// GitHub gives a deleted registry's name to the next one of its type.
	newer := !s.Memory.CreatedAt.IsZero() && !own.CreatedAt.Equal(s.Memory.CreatedAt)
	elsewhere := own.URL != "" && !own.sameAddress(s.Memory.Sent.config)
	if newer || elsewhere && slices.Contains(s.Taken, own.Name) {
		return nil, nil
	}
	return &own, nil
}

// findUnconfirmed returns the registry that a create whose answer was lost has made, if there is one.
func findUnconfirmed(s input, listed []registry) *registry {
	var sent request
	if json.Unmarshal(s.Unconfirmed, &sent) != nil {
		return nil
	}
	for _, r := range listed {
		if r.sameAddress(sent.config) && !slices.Contains(s.Taken, r.Name) {
			return &r
		}
	}
	return nil
}

// findMatch returns the registry to adopt, if any: one that needs no replacement, if there is a choice.
func findMatch(s input, listed []registry) (*registry, error) {
	want := configOf(s.Spec)
	var match, leaving, hidden *registry
	for _, r := range listed {
		switch {
		case s.Leaving[r.Name] && r.Type == want.Type && !r.sameAddress(want):
			leaving = &r
		case !s.IsFree(r.Name):
		case r.sameAddress(want) && r.authOr(want.AuthType) == want.AuthType:
			return &r, nil
		case r.sameAddress(want):
			match = &r
		case r.hidesAddress(want):
			hidden = &r
		}
	}
	// GitHub may keep only one of a type, so one that is to be deleted anyway is rewritten instead.
	match = cmp.Or(match, leaving)
	if match != nil {
		return match, nil
	}
	if i := slices.IndexFunc(listed, func(r registry) bool { return r.Type == want.Type }); i >= 0 && s.Memory.OnePerType {
		return nil, &control.Problem{Status: plan.Unsupported, Message: fmt.Sprintf("GitHub keeps one %s for this organization, "+
			"and making this one would overwrite %s. Keep only one of them.", want.Type, listed[i].Name)}
	}
	if hidden != nil {
		return nil, &control.Problem{Status: plan.Unknown, Message: fmt.Sprintf("GitHub does not show the URL of the registry %s, "+
			"so it may or may not be this one. If it is, delete it, and Plumbline makes it anew.", hidden.Name)}
	}
	return nil, nil
}
