// Package oidc keeps the templates for the `sub` claim of Actions OIDC tokens in line: the org's
// template, and each repository's opt-in to it.
package oidc

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Driver returns the kind "oidc".
func Driver() control.Driver { return control.Drive[policy.OIDC, memory, live](kind{}) }

type kind struct{}

type (
	input      = control.Input[policy.OIDC, memory]
	diffResult = control.Result[memory]
	applied    = control.Applied[memory, live]
)

// template is GitHub's JSON for an org or a repository. Only repositories have UseDefault and Prefix.
type template struct {
	UseDefault *bool    `json:"use_default,omitempty"`
	Keys       []string `json:"include_claim_keys,omitempty"`
	Immutable  *bool    `json:"use_immutable_subject,omitempty"`
	Prefix     string   `json:"sub_claim_prefix,omitempty"`
}

type memory struct {
	// Current and Planned are the org's format, before and after the org's own change.
	Current format `json:"current,omitzero"`
	Planned format `json:"planned,omitzero"`
	// LacksImmutable is set once the server has taken use_immutable_subject, and for as long as it shows no such field.
	LacksImmutable bool           `json:"lacks_immutable,omitempty"`
	Registrations  *registrations `json:"registrations,omitempty"`

	// Governed is set once a repository has no keys left from before the control reached it.
	Governed bool `json:"governed,omitempty"`
	// Follows is set while a repository is known to have no keys of its own. GitHub may show the
	// org's keys in their place, which a read alone cannot tell from a copy.
	Follows bool `json:"follows,omitempty"`

	// isStored tells an empty memory from none.
	isStored bool
}

// UnmarshalJSON notes that something was stored.
func (m *memory) UnmarshalJSON(data []byte) error {
	type fields memory
	m.isStored = true
	return json.Unmarshal(data, (*fields)(m))
}

func (m memory) templateIsChanging() bool { return !m.Current.equal(m.Planned) }

func (m memory) orgIsChanging() bool {
	return m.templateIsChanging() || !slices.Equal(m.Current.Unregistered, m.Planned.Unregistered)
}

// orgGoesFirst reports whether a repository's change must wait for the org's, or tokens would have another format in
// between. A registration that waits for `apply` holds up no repair.
func (m memory) orgGoesFirst(level policy.Level) bool {
	return len(m.aboutToRegister()) > 0 || level != policy.LevelRepo && (len(m.held()) == 0 || m.templateIsChanging())
}

type live struct {
	template
	selected bool
	// warning is about the environments that the subject names.
	warning string
	// unregistered are the policy's properties that the org has not made claims of. With lacksProperties, it cannot.
	unregistered    []string
	lacksProperties bool
}

func (kind) Declared(org *policy.Org) []control.Declared[policy.OIDC] {
	if org.OIDC == nil {
		return nil
	}
	spec := *org.OIDC
	access := control.Access(spec.Mode, "write")
	needs := map[string]string{"organization_administration": access, "actions": access}
	if spec.Level == policy.LevelRepo && len(propertiesIn(spec.IncludeClaimKeys)) == 0 {
		needs["organization_administration"] = "read"
	}
	return []control.Declared[policy.OIDC]{{ID: "oidc", Mode: spec.Mode, Spec: spec, Needs: control.WithSelector(needs, spec.Repos)}}
}

func (k kind) Read(ctx context.Context, clients *control.Clients, s input) (live, error) {
	if s.Repo == nil {
		return readOrg(ctx, clients, s)
	}
	selected, err := s.Repo.In(s.Spec.Repos)
	if err != nil || !selected && !s.OrgMemory.orgIsChanging() {
		return live{}, err
	}
	found, err := github.Get[template](ctx, clients.GitHub, path(s))
	if err == nil && found.UseDefault == nil {
		err = &control.Problem{Status: plan.Unknown, Message: "GitHub did not say which OIDC template the repository uses. " +
			"Look at its OIDC settings; Plumbline reads them again on the next sweep."}
	}
	if err == nil && s.Memory.Governed && s.Spec.Level != policy.LevelRepo && !isTrue(found.UseDefault) && len(found.Keys) > 0 &&
		!slices.Equal(found.Keys, s.OrgMemory.Current.Keys) && !slices.Equal(found.Keys, s.OrgMemory.Planned.Keys) {
		// These may be the echo of a change to the org's template since the last poll, which no write here can mend.
		var org live
		org, err = k.Read(ctx, clients, input{Target: control.Target{Org: s.Org}})
		if slices.Equal(found.Keys, org.Keys) {
			found.Keys = s.OrgMemory.Current.Keys
		}
	}
	repo := live{template: found, selected: selected}
	if err == nil && selected {
		repo.warning, err = warnOfEnvironments(ctx, clients.GitHub, s)
	}
	return repo, err
}

func readOrg(ctx context.Context, clients *control.Clients, s input) (live, error) {
	found, err := github.Get[template](ctx, clients.GitHub, path(s))
	// A 404 is one of the ways in which GitHub may say that no template is set.
	if err != nil && !github.IsNotFound(err) {
		return live{}, err
	}
	org := live{template: found}
	err = readUnregistered(ctx, clients, s, &org)
	return org, err
}

func (kind) Diff(s input, found live) diffResult {
	switch {
	case s.Repo == nil:
		return withRegistrations(diffOrg(s, found.template), s, found)
	case found.selected:
		return withWarning(diffRepo(s, found.template), found.warning)
	case s.OrgMemory.orgIsChanging():
		return diffUnselected(s, found.template)
	default:
		return diffResult{Skip: true}
	}
}

func (k kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	if change.Action != plan.Update {
		return applyRegistration(ctx, clients, s, change)
	}
	var body template
	if err := json.Unmarshal(change.After, &body); err != nil {
		return applied{}, err
	}
	if s.Repo == nil {
		return k.applyToOrg(ctx, clients, s, body)
	}
	err := clients.GitHub.Send(ctx, "PUT", path(s), body)
	// An org without a template can read as having the default keys, and yet refuse an opt-in.
	// Those keys on the repository itself mean the same.
	if github.IsRefused(err) && body.optsIn() && slices.Equal(s.OrgMemory.Planned.Keys, defaultKeys()) {
		body.Keys = defaultKeys()
		err = clients.GitHub.Send(ctx, "PUT", path(s), body)
	}
	if s.Spec.IncludeClaimKeys == nil {
		return applied{Memory: s.Memory}, err
	}
	return applied{Memory: memory{Governed: true, Follows: body.optsIn()}}, err
}

func (k kind) applyToOrg(ctx context.Context, clients *control.Clients, s input, body template) (applied, error) {
	if err := checkRegistered(s.Memory, body); err != nil {
		return applied{}, err
	}
	if err := clients.GitHub.Send(ctx, "PUT", path(s), body); clients.Lacks(err) {
		return applied{}, &control.Problem{Status: plan.Unsupported, Message: "GitHub offers this organization no OIDC template. " +
			"Upgrade the server, or switch oidc off for it in overrides."}
	} else if err != nil {
		return applied{}, err
	}
	result := applied{Memory: s.Memory}
	if after, err := k.Read(ctx, clients, s); err == nil { // otherwise the loop's own read reports it
		result.Live = &after
		result.Memory.LacksImmutable = isTrue(body.Immutable) && after.Immutable == nil
	}
	return result, nil
}

// Unstated implements [control.Restorer]. GitHub replaces a template whole, so the stated fields get the policy's values.
func (kind) Unstated(in input, update plan.Change) plan.Change {
	var body template
	s, inOrg := in.Spec, in.Repo == nil
	if claim, isClaim := strings.CutPrefix(update.Part, partClaim); isClaim && slices.Contains(s.IncludeClaimKeys, claim) {
		return plan.Change{}
	}
	if inOrg && s.Level == policy.LevelRepo || json.Unmarshal(update.After, &body) != nil {
		return update
	}
	if s.IncludeClaimKeys != nil {
		update, body.Keys = update.WithoutDiff(keysPath, "use_default"), nil
		if inOrg || s.Level == policy.LevelRepo {
			body.Keys = s.IncludeClaimKeys
		}
		if !inOrg {
			body.UseDefault = new(false)
		}
	}
	if s.UseImmutableSubject != nil {
		update, body.Immutable = update.WithoutDiff(immutablePath), s.UseImmutableSubject
	}
	update.After = control.JSON(body)
	return update
}

func path(s input) string { return s.Path() + "/actions/oidc/customization/sub" }

// optsIn reports whether a repository takes its keys from the org.
func (t template) optsIn() bool { return !isTrue(t.UseDefault) && len(t.Keys) == 0 }

func isTrue(flag *bool) bool { return flag != nil && *flag }
