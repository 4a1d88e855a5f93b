// Package actions is the control for an organization's GitHub Actions permissions.
package actions

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

type (
	spec struct {
		Settings fields.Set `json:"settings,omitempty"`
		// Repos is nil when the list of enabled repositories is left alone.
		Repos *policy.Selector `json:"repos,omitempty"`
	}
	input      = control.Input[spec, struct{}]
	diffResult = control.Result[struct{}]
	applied    = control.Applied[struct{}, state]
	kind       struct {
		endpoints []endpoint
		rules     fields.Rules
	}
)

// state is what GitHub has.
type state struct {
	// readings has one entry for each endpoint.
	readings []reading
	repos    *repoList
}

// reading is one endpoint's answer. It is empty if the endpoint was not asked, or the server lacks it.
type reading struct {
	live    fields.Set
	refusal string
}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{endpoints(), rules()}) }

func (k kind) Declared(org *policy.Org) []control.Declared[spec] {
	item := org.Actions
	if item == nil {
		return nil
	}
	needs := map[string]string{"organization_administration": control.Access(item.Mode, "write")}
	if item.Repos != nil {
		needs["metadata"] = "read"
	}
	var keys []string
	for _, e := range k.endpoints {
		keys = append(keys, e.keys...)
	}
	return []control.Declared[spec]{{
		ID: "actions", Mode: item.Mode, Spec: spec{fields.Of(item).Only(keys...), item.Repos}, Needs: control.WithSelector(needs, item.Repos),
	}}
}

func (k kind) Read(ctx context.Context, clients *control.Clients, s input) (state, error) {
	// This one is always read: it says which others are in force, and that a 404 from them is no lack of access.
	permissions, err := k.endpoints[0].read(ctx, clients, s.Org)
	if err != nil {
		return state{}, err
	}
	live := state{readings: make([]reading, len(k.endpoints))}
	live.readings[0].live = permissions
	if s.Spec.Repos != nil {
		if live.repos, err = readRepos(ctx, clients, s, permissions[enabledRepos]); err != nil {
			return state{}, err
		}
	}
	var group errgroup.Group
	for i, e := range k.endpoints {
		if i == 0 || len(s.Spec.Settings.Only(e.keys...)) == 0 || e.part == partAllowed && permissions[allowedActions] != selected {
			continue
		}
		group.Go(func() (err error) {
			live.readings[i].live, err = e.read(ctx, clients, s.Org)
			if reason, refused := fields.Refusal(err); refused {
				live.readings[i].refusal = reason
			} else if !github.IsNotFound(err) && !github.IsUnsupported(err) {
				return err
			}
			return nil
		})
	}
	return live, group.Wait()
}

func (k kind) Diff(s input, live state) (v diffResult) {
	for i, e := range k.endpoints {
		if want := s.Spec.Settings.Only(e.keys...); len(want) > 0 {
			k.compare(&v, s, e, want, live.readings[i], live.readings[0].live)
		}
		// Until their list follows the switch to selected, no repository can run a workflow.
		if e.part == partPermissions && live.repos != nil {
			v.Changes = append(v.Changes, live.repos.changes()...)
		}
	}
	v.Whole, v.Reach = true, reach(v.Changes, live.repos)
	if live.repos != nil {
		shown := []json.RawMessage{idsOf(live.repos.have)}
		for _, got := range live.readings {
			shown = append(shown, control.JSON(got.live))
		}
		v.Observed = control.Fingerprint(shown)
	}
	return v
}

func (k kind) compare(v *diffResult, s input, e endpoint, want fields.Set, got reading, permissions fields.Set) {
	// While Actions is off for every repository, GitHub keeps no word of which actions may run.
	off, staysOff := permissions[enabledRepos] == "none", permissions.With(s.Spec.Settings)[enabledRepos] == "none"
	if staysOff && (e.part == partPermissions || e.part == partAllowed) {
		want = want.Only(enabledRepos)
	}
	switch {
	case len(want) == 0:
	case got.refusal != "":
		v.Findings = append(v.Findings, plan.Finding{Status: plan.Unsupported, Message: fmt.Sprintf(
			"GitHub does not let this organization choose its %s settings: %s. Change them in the enterprise, or take them out of the policy.",
			e.part, got.refusal)})
	case e.part == partPermissions && off && !staysOff:
		v.Changes = append(v.Changes, k.rules.Update(e.part, got.live.Only(want.Paths()...), want))
	case e.part == partAllowed && permissions[allowedActions] != selected:
		// These cannot be read until the change before this one is made.
		v.Changes = append(v.Changes, k.rules.Update(e.part, nil, want))
	default:
		changes, hidden := k.rules.Compare(e.part, want, got.live)
		if fields.Touches(changes, patterns) {
			if warnings := loosened(want, got.live); len(warnings) > 0 {
				changes[0].Warnings, changes[0].Risk = append(changes[0].Warnings, warnings...), plan.Weakens
			}
			changes[0].Tightens = changes[0].Tightens || len(loosened(got.live, want)) > 0
		}
		v.Changes, v.Findings = append(v.Changes, changes...), append(v.Findings, fields.Unsupported(hidden)...)
	}
}

// loosened warns of each pattern that allows and is added, and of each that blocks and is removed.
func loosened(want, live fields.Set) (warnings []string) {
	before, _ := live[patterns].([]any)
	after, _ := want[patterns].([]any)
	for _, entry := range slices.Concat(after, before) {
		pattern, blocks := strings.CutPrefix(fmt.Sprint(entry), "!")
		switch {
		case !blocks && !slices.Contains(before, entry):
			warnings = append(warnings, fmt.Sprintf("Lets workflows use %s.", pattern))
		case blocks && !slices.Contains(after, entry):
			warnings = append(warnings, fmt.Sprintf("No longer blocks %s.", pattern))
		}
	}
	return warnings
}

// reach tells the repositories whose workflows the changes can break.
func reach(changes []plan.Change, repos *repoList) func(control.Repo) bool {
	if len(changes) == 0 {
		return nil
	}
	for _, change := range changes {
		onlyTheSwitch := repos != nil && len(change.Diff) == 1 && change.Diff[0].Path == enabledRepos
		if change.Part != partRepos && !onlyTheSwitch {
			return func(control.Repo) bool { return true }
		}
	}
	return repos.loses
}

func (k kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (result applied, err error) {
	if change.Part == partRepos {
		return result, writeRepos(ctx, clients, s.Org, change)
	}
	i := slices.IndexFunc(k.endpoints, func(e endpoint) bool { return e.part == change.Part })
	if i < 0 {
		return result, fmt.Errorf("actions has no part %q", change.Part)
	}
	result.Note, err = k.rules.Write(change, func(body fields.Set) error { return k.endpoints[i].write(ctx, clients, s.Org, body) })
	return result, err
}
