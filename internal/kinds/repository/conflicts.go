package repository

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

// claim is what another entry of the policy wants of some repositories.
type claim struct {
	ID       string           `json:"id"`
	Repos    *policy.Selector `json:"repos,omitempty"`
	Settings fields.Set       `json:"settings"`
}

// rivals lists the entries to which this one yields, with what they want otherwise. A code security configuration
// sets some of the same features.
func rivals(s control.Target, want fields.Set) (all []claim) {
	add := func(other claim, mode policy.Mode) {
		maps.DeleteFunc(other.Settings, func(path string, _ any) bool { return !clashes(path, other.Settings, want) })
		if s.YieldsTo(other.ID, mode) && len(other.Settings) > 0 {
			all = append(all, other)
		}
	}
	for _, other := range s.Policy.Repositories {
		add(claim{id(other), other.Repos, claimed(other)}, other.Mode)
	}
	for _, other := range s.Policy.CodeSecurity {
		configuration := claim{"code_security/" + other.Name, other.Repos, fields.Set{}}
		for feature, status := range other.Settings {
			if status != "enabled" && status != "disabled" {
				continue
			}
			configuration.Settings[security+feature+".status"] = status
			for _, t := range toggles {
				if t.feature == feature {
					configuration.Settings[t.key] = status == "enabled"
				}
			}
		}
		add(configuration, other.Mode)
	}
	return all
}

// withoutConflicts returns the settings on which no other entry for this repository disagrees, and findings for the rest.
func withoutConflicts(s input) (want fields.Set, findings []plan.Finding) {
	want = s.Spec.Settings.With(propertyFields(s.Spec.Properties))
	others := s.Spec.Rivals
	if s.Superseded {
		others = slices.Concat(others, rivals(s.Target, want))
	}
	for _, other := range others {
		picked, err := s.Repo.In(other.Repos)
		if !picked && err == nil {
			continue
		}
		disputed := strings.Join(dropConflicting(want, other.Settings), ", ")
		switch {
		case disputed == "":
		case err != nil:
			findings = append(findings, plan.Finding{Status: plan.Unknown,
				Message: fmt.Sprintf("%s disagrees on %s, and may select this repository. %v", other.ID, disputed, err)})
		default:
			findings = append(findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"%s also selects this repository, and disagrees on %s. Make the two agree, or take the repository out of one.",
				other.ID, disputed)})
		}
	}
	return want, findings
}

// dropConflicting takes out of want what theirs contradicts, and names it. Of two lists of visibilities, what both allow stays.
func dropConflicting(want, theirs fields.Set) (disputed []string) {
	for _, path := range want.Paths() {
		if path == visibility && theirs.Has(path) {
			mine, _ := want[path].([]any)
			allowed, _ := theirs[path].([]any)
			if common := slices.DeleteFunc(slices.Clone(mine), func(v any) bool { return !slices.Contains(allowed, v) }); len(common) > 0 {
				want[path] = common
				continue
			}
		}
		if clashes(path, want, theirs) {
			delete(want, path)
			disputed = append(disputed, path)
		}
	}
	return disputed
}
