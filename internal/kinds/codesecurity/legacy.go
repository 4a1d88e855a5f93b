package codesecurity

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

// A server without configurations has a switch for each feature, which sets it on every repository and cannot be
// read. So a switch is set once for each value. Features that a repository shows are then kept there one by one.

// settleWithin is how long repositories are left alone after a switch, which GitHub carries out in the background.
const settleWithin = 2 * time.Minute

// lastSwitch is the last use of a switch.
type lastSwitch struct {
	To string    `json:"to"`
	At time.Time `json:"at"`
}

// switches lists the features that have one, each after those that it builds on.
func switches() []string {
	return []string{
		"dependency_graph", "dependabot_alerts", "dependabot_security_updates", "advanced_security",
		"code_scanning_default_setup", "secret_scanning", "secret_scanning_push_protection",
	}
}

// repoFeatures lists the features that a repository both shows and takes.
func repoFeatures() []string {
	return []string{"advanced_security", "secret_scanning", "secret_scanning_push_protection"}
}

func repoPath(feature string) string { return "security_and_analysis." + feature + ".status" }

func newReposField(feature string) string { return feature + "_enabled_for_new_repositories" }

// statedLegacy returns the fields that the policy states in one part of a change.
func statedLegacy(s input, part string) fields.Set {
	stated := fields.Set{}
	for feature, value := range decided(s) {
		switch {
		case part == partFeatures:
			stated[repoPath(feature)] = value
		case part == partNewRepos && s.Spec.Default == all:
			stated[newReposField(feature)] = value == enabled
		case part == partSwitch+feature && usesSwitches(s):
			stated[feature] = value
		}
	}
	return stated
}

// decided returns the features that the policy turns on or off.
func decided(s input) fields.Set {
	want := s.Spec.Settings.Only(switches()...)
	maps.DeleteFunc(want, func(_ string, value any) bool { return value != enabled && value != disabled })
	return want
}

// usesSwitches reports whether every repository is this control's alone.
func usesSwitches(s input) bool { return s.Spec.Repos.IsAll() && len(rivals(s)) == 0 }

func readLegacyOrg(ctx context.Context, clients *control.Clients, s input) (state, error) {
	org, err := github.Get[fields.Set](ctx, clients.GitHub, s.Path())
	if err == nil && org["default_repository_permission"] == nil {
		err = &control.Problem{Status: plan.Unknown,
			Message: "GitHub showed neither configurations nor the organization's settings. " +
				"Grant the App the organization permission Administration."}
	}
	return state{legacyOrg: org}, err
}

func diffLegacyOrg(s input, org fields.Set) diffResult {
	v := diffResult{PerRepo: true, Memory: memory{Legacy: true, Switched: s.Memory.Switched}}
	want, reachable := decided(s), repoFeatures()
	if usesSwitches(s) {
		reachable = switches()
		v.Changes = diffSwitches(want, s.Memory.Switched)
		if len(v.Changes) > 0 {
			v.Reach = selection(s)
		}
	}
	var beyond []string
	for _, path := range s.Spec.Settings.Paths() {
		if path != "description" && s.Spec.Settings[path] != notSet && (!want.Has(path) || !slices.Contains(reachable, path)) {
			beyond = append(beyond, path)
		}
	}
	switch disputes := rivalsForDefault(s); {
	case len(disputes) > 0:
		v.Findings = disputes
	case s.Spec.Default == all:
		beyond = append(beyond, diffNewRepos(&v, s, org)...)
	case s.Spec.Default != "" && s.Spec.Default != none:
		beyond = append(beyond, defaultField+": "+s.Spec.Default)
	}
	v.Findings = append(v.Findings, fields.Report(plan.Unsupported,
		"This server has no code security configurations, and no other way to apply %s to this selection. "+
			"Upgrade it, or change the policy.", beyond)...)
	isShown := func(feature string) bool { return slices.Contains(repoFeatures(), feature) }
	unseen := slices.DeleteFunc(want.Only(reachable...).Paths(), isShown)
	v.Findings = append(v.Findings, fields.Report(plan.OK,
		"This server does not show %s, so Plumbline sets it once and cannot tell whether someone has changed it since.", unseen)...)
	return v
}

func diffSwitches(want fields.Set, last map[string]lastSwitch) (changes []plan.Change) {
	for _, feature := range switches() {
		if !want.Has(feature) || want[feature] == last[feature].To {
			continue
		}
		change := fields.Rules{}.Update(partSwitch+feature, nil, want.Only(feature))
		if want[feature] == enabled {
			changes = append(changes, change)
			continue
		}
		change.Warnings = []string{fmt.Sprintf("Turns %s off in every repository. Undo cannot reverse this.", feature)}
		change.Irreversible = true
		change.Risk = plan.Weakens
		changes = slices.Insert(changes, 0, change)
	}
	return changes
}

// diffNewRepos sets the organization's defaults, but for those that the control `organization` wants otherwise.
func diffNewRepos(v *diffResult, s input, org fields.Set) (hidden []string) {
	var theirs fields.Set
	if other := s.Policy.Organization; other != nil && s.YieldsTo("organization", other.Mode) {
		theirs = other.Settings
	}
	want, rules := fields.Set{}, fields.Rules{Scales: map[string]fields.Scale{}}
	var disputed []string
	for _, feature := range decided(s).Paths() {
		field, on := newReposField(feature), s.Spec.Settings[feature] == enabled
		if theirs[field] == !on {
			disputed = append(disputed, field)
		} else {
			want[field], rules.Scales[field] = on, fields.SaferOn()
		}
	}
	changes, hidden := rules.Compare(partNewRepos, want, org)
	v.Changes = append(v.Changes, changes...)
	v.Findings = append(v.Findings, fields.Report(plan.Drifted, "`organization` disagrees on %s. Make the two agree.", disputed)...)
	return hidden
}

// readFeatures trusts the stored fields only if they are in line, since a switch changes them without an event.
func readFeatures(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	var stored fields.Set
	want := decided(s).Only(repoFeatures()...)
	differs := func(feature string) bool { return stored[repoPath(feature)] != want[feature] }
	if json.Unmarshal(s.Repo.Fields, &stored) == nil && !slices.ContainsFunc(want.Paths(), differs) {
		return stored, nil
	}
	return github.Get[fields.Set](ctx, clients.GitHub, s.Path())
}

func diffFeatures(s input, live fields.Set) (v diffResult) {
	want, rules := fields.Set{}, fields.Rules{Scales: map[string]fields.Scale{}}
	for feature, value := range decided(s).Only(repoFeatures()...) {
		last := s.OrgMemory.Switched[feature]
		switch settled := last.At.Add(settleWithin); {
		case feature == "advanced_security" && s.Repo.Visibility == "public" && !live.Has(repoPath(feature)):
		case usesSwitches(s) && last.To != value:
		case s.Now.Before(settled) && live[repoPath(feature)] != value:
			v.Recheck = max(v.Recheck, settled.Sub(s.Now))
		default:
			want[repoPath(feature)], rules.Scales[repoPath(feature)] = value, fields.Scale{enabled, disabled}
		}
	}
	var hidden []string
	v.Changes, hidden = rules.Compare(partFeatures, want, live)
	v.Findings = fields.Unsupported(hidden)
	return v
}

func applyLegacy(ctx context.Context, clients *control.Clients, s input, change plan.Change) (result applied, err error) {
	result.Memory = s.Memory
	if feature, ok := strings.CutPrefix(change.Part, partSwitch); ok {
		return setSwitch(ctx, clients, s, feature, change)
	}
	result.Note, err = fields.Rules{}.Write(change, func(body fields.Set) error {
		answer, err := github.Do[fields.Set](ctx, clients.GitHub, http.MethodPatch, s.Path(), body)
		if err == nil && s.Repo != nil {
			result.Live = &state{selected: true, legacyRepo: answer}
		}
		return err
	})
	return result, err
}

// setSwitch uses a switch. GitHub refuses one while another is under way, so a refusal is worth trying again soon.
func setSwitch(ctx context.Context, clients *control.Clients, s input, feature string, change plan.Change) (applied, error) {
	body, err := fields.Body(change)
	if err != nil {
		return applied{}, err
	}
	to, verb := disabled, "disable_all"
	if body[feature] == enabled {
		to, verb = enabled, "enable_all"
	}
	switched := map[string]lastSwitch{}
	maps.Copy(switched, s.Memory.Switched)
	switched[feature] = lastSwitch{To: to, At: s.Now}
	return applied{Memory: memory{Legacy: true, Switched: switched}},
		clients.GitHub.Send(ctx, http.MethodPost, github.Path("/orgs/%s/%s/%s", s.Org.Login, feature, verb), nil)
}
