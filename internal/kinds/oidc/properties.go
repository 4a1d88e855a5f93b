package oidc

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// The claim repo_property_NAME exists only once the org has registered that custom property for its tokens.

const (
	propertyPrefix = "repo_property_"
	propertiesPath = "/actions/oidc/customization/properties/repo"

	holdRegistration = "Plumbline has used this claim without registering it. " +
		"Registering it changes subjects that cloud roles may trust."
)

// registration is GitHub's JSON for a registered property.
type registration struct {
	Name string `json:"custom_property_name"`
	// ExampleName is the key that GitHub's example of the list has instead.
	ExampleName string `json:"property_name,omitempty"`
}

// registrations is what the org remembers of them. The first release stored none.
type registrations struct {
	// Held are the properties that wait for `apply` because templates were written without them: by the first release,
	// or while the server seemed to have no such claims.
	Held []string `json:"held,omitempty"`
}

func propertiesIn(keys []string) []string {
	var names []string
	for _, key := range keys {
		if name, isProperty := strings.CutPrefix(key, propertyPrefix); isProperty {
			names = append(names, name)
		}
	}
	return names
}

// readUnregistered finds the policy's properties that are no claims yet.
func readUnregistered(ctx context.Context, clients *control.Clients, s input, found *live) error {
	wanted := propertiesIn(s.Spec.IncludeClaimKeys)
	if len(wanted) == 0 {
		return nil
	}
	registered, err := github.Get[[]registration](ctx, clients.GitHub, s.Path()+propertiesPath)
	found.lacksProperties = clients.Lacks(err)
	if err != nil && !found.lacksProperties {
		return err
	}
	found.unregistered = slices.DeleteFunc(wanted, func(name string) bool {
		return slices.ContainsFunc(registered, func(r registration) bool {
			return strings.EqualFold(cmp.Or(r.Name, r.ExampleName), name)
		})
	})
	return nil
}

// partClaim starts the Part of each change that registers a claim. The claim's key follows.
const partClaim = "claim "

// withRegistrations puts the registrations that are missing ahead of the change to the org's template.
func withRegistrations(v diffResult, s input, found live) diffResult {
	v.Memory.Registrations = &registrations{}
	v.Memory.Current.Unregistered = found.unregistered
	if found.lacksProperties {
		v.Memory.Planned.Unregistered = found.unregistered
		v.Memory.Registrations.Held = s.Memory.held()
		if s.Mode.Writes() {
			// Templates now go ahead without the claims, so registering those later would change subjects.
			v.Memory.Registrations.Held = found.unregistered
		}
		v.Findings = append(v.Findings, plan.Finding{Status: plan.Unsupported, Message: "This GitHub server has no OIDC claims " +
			"for custom properties. Upgrade it, or take the repo_property_ keys out of the policy."})
		return v
	}
	inherited := s.Memory.isStored && s.Memory.Registrations == nil && s.Mode.Writes()
	var changes []plan.Change
	for _, name := range found.unregistered {
		change := plan.Change{
			Action: plan.Create, Resource: name, Part: partClaim + propertyPrefix + name, After: control.JSON(registration{Name: name}),
			Diff: []plan.Difference{{Path: "custom_property_name", After: name}},
			Warnings: []string{"Every OIDC token of the organization gets this claim, and each subject that has its key changes. " +
				"Make cloud roles trust the new one first."},
		}
		if inherited || slices.Contains(s.Memory.held(), name) {
			change.Hold = holdRegistration
			v.Memory.Registrations.Held = append(v.Memory.Registrations.Held, name)
		}
		changes = append(changes, change)
	}
	v.Changes = append(changes, v.Changes...)
	return v
}

func (m memory) held() []string {
	if m.Registrations == nil {
		return nil
	}
	return m.Registrations.Held
}

// aboutToRegister lists the properties whose registration must come before any template that uses them.
func (m memory) aboutToRegister() []string {
	return slices.DeleteFunc(slices.Clone(m.Current.Unregistered), func(name string) bool {
		return slices.Contains(m.held(), name) || slices.Contains(m.Planned.Unregistered, name)
	})
}

// checkRegistered stops a template whose claims GitHub has just refused to register.
func checkRegistered(m memory, body template) error {
	missing := slices.DeleteFunc(m.aboutToRegister(), func(name string) bool {
		return !slices.Contains(body.Keys, propertyPrefix+name)
	})
	if len(missing) == 0 {
		return nil
	}
	return &control.Problem{Status: plan.Drifted, Passing: true, Message: "The template waits until its claims are registered: " +
		prose.List(missing, 10) + "."}
}

// applyRegistration registers a property or, for an undo, takes that back.
func applyRegistration(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	body := change.After
	if change.Action == plan.Delete {
		body = change.Before
	}
	var property registration
	if err := json.Unmarshal(body, &property); err != nil {
		return applied{}, err
	}
	result := applied{Memory: s.Memory}
	if change.Action == plan.Delete {
		return result, clients.GitHub.Send(ctx, http.MethodDelete, s.Path()+propertiesPath+github.Path("/%s", property.Name), nil)
	}
	err := clients.GitHub.Send(ctx, http.MethodPost, s.Path()+propertiesPath, property)
	if github.IsRefused(err) {
		err = fmt.Errorf("%w; check that the organization has the custom property %s", err, property.Name)
	}
	result.Memory.Current.Unregistered = slices.DeleteFunc(slices.Clone(s.Memory.Current.Unregistered),
		func(name string) bool { return name == property.Name })
	return result, err
}
