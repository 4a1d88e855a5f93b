// Package actions is the control for an organization's GitHub Actions permissions.
package actions

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

type (
	spec struct {
		Settings fields.Set `json:"settings,omitempty"`
		// Repos is nil when the list of enabled repositories is left alone.
		Repos *policy.Selector `json:"repos,omitempty"`
	}
	input   = control.Input[spec, struct{}]
	applied = control.Applied[struct{}, state]
	kind    struct{ settings fields.Settings[spec] }
)

// state is what GitHub has. repos is nil when the list of enabled repositories is left alone.
type state struct {
	readings []fields.Reading
	repos    *repoList
}

// Driver returns the kind.
func Driver() control.Driver {
	return control.Drive(kind{fields.Settings[spec]{Endpoints: endpoints(), Rules: rules(), Want: wanted}})
}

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
	for _, e := range k.settings.Endpoints {
		keys = append(keys, e.Keys...)
	}
	return []control.Declared[spec]{{
		ID: "actions", Mode: item.Mode, Spec: spec{fields.Of(item).Only(keys...), item.Repos},
		Needs: control.WithSelector(needs, item.Repos),
	}}
}

func wanted(in input, permissions fields.Set) (fields.Set, []plan.Finding) {
	// While Actions is off for every repository, GitHub does not store which actions may run.
	if permissions.With(in.Spec.Settings)[enabledRepos] == "none" {
		return in.Spec.Settings.Without(allowedActions, shaPinning, githubOwned, verified, patterns), nil
	}
	return in.Spec.Settings, nil
}

func (k kind) Read(ctx context.Context, clients *control.Clients, in input) (live state, err error) {
	live.readings, err = k.settings.Read(ctx, clients, in)
	if err == nil && in.Spec.Repos != nil {
		live.repos, err = readRepos(ctx, clients, in, live.readings[0].Fields[enabledRepos])
	}
	return live, err
}

func (k kind) Diff(in input, live state) control.Result[struct{}] {
	result := k.settings.Diff(in, live.readings)
	permissions, allowed := live.readings[0].Fields, live.readings[1].Fields
	for i := range result.Changes {
		if permissions[allowedActions] == selected && fields.Touches(result.Changes[i:i+1], patterns) {
			change := &result.Changes[i]
			if warnings := loosened(in.Spec.Settings, allowed); len(warnings) > 0 {
				change.Warnings, change.Risk = append(change.Warnings, warnings...), plan.Weakens
			}
			change.Tightens = change.Tightens || len(loosened(allowed, in.Spec.Settings)) > 0
		}
	}
	if live.repos != nil {
		// Until their list follows the switch to selected, no repository can run a workflow. So it is written next.
		next := 1 + slices.IndexFunc(result.Changes, func(c plan.Change) bool { return c.Part == partPermissions })
		result.Changes = slices.Insert(result.Changes, next, live.repos.changes()...)
		shown := []json.RawMessage{idsOf(live.repos.have)}
		for _, reading := range live.readings {
			shown = append(shown, control.JSON(reading.Fields))
		}
		result.Observed = control.Fingerprint(shown)
	}
	result.Reach = reach(result.Changes, live.repos)
	return result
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
			return control.EveryRepo
		}
	}
	return repos.loses
}

func (k kind) Apply(ctx context.Context, clients *control.Clients, in input, change plan.Change) (applied, error) {
	if change.Part == partRepos {
		return applied{}, clients.GitHub.Send(ctx, http.MethodPut, in.Path()+reposPath, change.After)
	}
	result, err := k.settings.Apply(ctx, clients, in, change)
	return applied{Note: result.Note}, err
}

// Unstated implements [control.Restorer].
func (k kind) Unstated(in input, update plan.Change) plan.Change {
	switch {
	case update.Part != partRepos:
		return k.settings.Rules.Without(update, in.Spec.Settings)
	case in.Spec.Repos != nil:
		return plan.Change{}
	}
	return update
}
