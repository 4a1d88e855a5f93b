// Package codesecurity is the control for code security configurations: their settings, the repositories that
// they are attached to, and the default for new repositories.
package codesecurity

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

// The parts of the control. The last three stand in for the others on a server without configurations.
const (
	partConfiguration = "configuration"
	partDefault       = "default"
	partAttachment    = "attachment"
	partNewRepos      = "new repositories"
	partFeatures      = "features"
	partSwitch        = "all repositories: " // followed by the feature
)

type (
	input      = control.Input[spec, memory]
	diffResult = control.Result[memory]
	applied    = control.Applied[memory, state]
	kind       struct{ rules fields.Rules }
)

type spec struct {
	Name     string           `json:"name"`
	Repos    *policy.Selector `json:"repos,omitempty"`
	Default  string           `json:"default_for_new_repos,omitempty"`
	Settings fields.Set       `json:"settings,omitempty"`
	// Rivals are here so that what the end of a dispute lets through is a rollout, and can be held.
	Rivals []rival `json:"rivals,omitempty"`
}

// rival is another entry, to which this one yields where both select a repository.
type rival struct {
	ID    string           `json:"id"`
	Repos *policy.Selector `json:"repos,omitempty"`
}

type memory struct {
	// ID is the configuration's, and zero until it exists.
	ID int64 `json:"id,omitempty"`
	// Legacy is set on a server without configurations, where Switched holds the last organization-wide switches.
	Legacy   bool                  `json:"legacy,omitempty"`
	Switched map[string]lastSwitch `json:"switched,omitempty"`

	// Asked is when a repository's attachment was asked for, until it is seen done. Begun is set once GitHub began.
	Asked time.Time `json:"asked,omitzero"`
	Begun bool      `json:"begun,omitempty"`
	// Unseen counts the requests before that one of which no trace was seen.
	Unseen int `json:"unseen,omitempty"`
}

// state is what GitHub has in one place.
type state struct {
	// configuration is nil if there is none. defaults are read only if the policy states one.
	configuration fields.Set
	defaults      []defaultEntry
	// example has the fields of a server's configurations. It is nil if there are none, and on GitHub.com, which has every field.
	example fields.Set
	// legacyOrg holds the organization's settings, on a server without configurations.
	legacyOrg fields.Set

	selected   bool
	attachment attachment
	withheld   []string
	legacyRepo fields.Set
}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{rules()}) }

func (kind) Declared(org *policy.Org) (declared []control.Declared[spec]) {
	for _, item := range org.CodeSecurity {
		others := rivalsIn(control.Target{ID: id(item), Mode: item.Mode, Policy: org})
		declared = append(declared, control.Declared[spec]{
			ID: id(item), Mode: item.Mode, Spec: spec{item.Name, item.Repos, item.DefaultForNewRepos, fields.Of(item.Settings), others},
			Needs: control.WithSelector(map[string]string{
				"organization_administration": control.Access(item.Mode, "write"), "metadata": "read",
				"administration": control.Access(item.Mode, "write"), // written only on a server without configurations
			}, item.Repos),
		})
	}
	return declared
}

func id(item policy.CodeSecurity) string { return "code_security/" + item.Name }

func (kind) Read(ctx context.Context, clients *control.Clients, s input) (state, error) {
	if s.Repo == nil {
		return readOrg(ctx, clients, s)
	}
	picked, err := s.Repo.In(s.Spec.Repos)
	if !picked {
		return state{}, err
	}
	live := state{selected: true}
	if s.OrgMemory.Legacy {
		live.legacyRepo, err = readFeatures(ctx, clients, s)
		return live, err
	}
	live.attachment, err = readAttachment(ctx, clients, s)
	// The features of a new attachment wait for the next pass, which usually has them from the list of repositories.
	if live.attachment.applied() && live.attachment.Configuration.ID == s.OrgMemory.ID && s.Memory.Asked.IsZero() {
		live.withheld, err = readWithheld(ctx, clients, s)
	}
	return live, err
}

func (k kind) Diff(s input, live state) diffResult {
	switch {
	case s.Repo == nil && live.legacyOrg != nil:
		return diffLegacyOrg(s, live.legacyOrg)
	case s.Repo == nil:
		return k.diffOrg(s, live)
	case !live.selected:
		return diffResult{Skip: true}
	}
	if findings := rivalsForRepo(s); len(findings) > 0 {
		return diffResult{Findings: findings}
	}
	if s.OrgMemory.Legacy {
		return diffFeatures(s, live.legacyRepo)
	}
	if len(live.withheld) > 0 {
		return withheld(s, live.withheld)
	}
	return diffAttachment(s, live.attachment)
}

func (k kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	switch change.Part {
	case partConfiguration:
		return k.applyConfiguration(ctx, clients, s, change)
	case partDefault:
		return applyDefault(ctx, clients, s, change)
	case partAttachment:
		return k.applyAttachment(ctx, clients, s, change)
	default:
		return applyLegacy(ctx, clients, s, change)
	}
}

// Unstated implements [control.Restorer].
func (k kind) Unstated(s input, update plan.Change) plan.Change {
	switch {
	case s.Repo != nil && len(rivalsForRepo(s)) > 0:
		// Where two entries dispute a repository, neither writes to it, so the undo must be whole.
	case update.Part == partAttachment, update.Part == partDefault && s.Spec.Default != "":
		return plan.Change{}
	case update.Part == partConfiguration && update.Action == plan.Delete:
		return plan.Change{}
	case update.Part == partConfiguration:
		return k.rules.Without(update, s.Spec.Settings.With(fields.Set{"name": s.Spec.Name}))
	case update.Part != partDefault:
		return fields.Rules{}.Without(update, statedLegacy(s, update.Part))
	}
	return update
}

func rivalsIn(s control.Target) (all []rival) {
	for _, other := range s.Policy.CodeSecurity {
		if s.YieldsTo(id(other), other.Mode) {
			all = append(all, rival{id(other), other.Repos})
		}
	}
	return all
}

// rivals adds, while a rollout is held, those of the newest policy.
func rivals(s input) []rival {
	if s.Superseded {
		return slices.Concat(s.Spec.Rivals, rivalsIn(s.Target))
	}
	return s.Spec.Rivals
}

// rivalsForRepo reports the other entries that select a repository, which can have only one configuration.
func rivalsForRepo(s input) (findings []plan.Finding) {
	for _, other := range rivals(s) {
		if picked, err := s.Repo.In(other.Repos); err != nil {
			findings = append(findings, plan.Finding{
				Status: plan.Unknown, Message: fmt.Sprintf("%s may select this repository too. %v", other.ID, err),
			})
		} else if picked {
			findings = append(findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"%s also selects this repository, which can have only one configuration. Take it out of one of the two.", other.ID)})
		}
	}
	return findings
}

// selection tells the repositories that the control picks, or may pick.
func selection(s input) func(control.Repo) bool {
	return func(repo control.Repo) bool { return repo.MayBeIn(s.Spec.Repos) }
}
