package repository

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/plan"
	"github.com/plumbline-app/plumbline/policy"
)

// claim is what another entry of the policy wants of some repositories.
type claim struct {
	id       string
	repos    *policy.Selector
	settings fields.Set
}

// claims lists the entries to which this one yields. A code security configuration sets some of the same features.
func claims(s subject) (all []claim) {
	for _, other := range s.Policy.Repositories {
		if s.YieldsTo(id(other), other.Mode) {
			all = append(all, claim{id(other), other.Repos, stated(other)})
		}
	}
	for _, other := range s.Policy.CodeSecurity {
		configuration := claim{"code_security/" + other.Name, other.Repos, fields.Set{}}
		for feature, status := range other.Settings {
			if status != "enabled" && status != "disabled" {
				continue
			}
			configuration.settings[security+feature+".status"] = status
			if feature == "dependabot_alerts" {
				configuration.settings[alerts] = status == "enabled"
			}
		}
		if s.YieldsTo(configuration.id, other.Mode) {
			all = append(all, configuration)
		}
	}
	return all
}

// undisputed returns the settings on which no other entry for this repository disagrees, and findings for the rest.
func undisputed(s subject) (want fields.Set, findings []plan.Finding) {
	want = maps.Clone(s.Spec.Settings)
	for _, other := range claims(s) {
		picked, err := s.Repo.In(other.repos)
		if !picked && err == nil {
			continue
		}
		disputed := strings.Join(settle(want, other.settings), ", ")
		switch {
		case disputed == "":
		case err != nil:
			findings = append(findings, plan.Finding{Status: plan.Unknown,
				Message: fmt.Sprintf("%s disagrees on %s, and may select this repository. %v", other.id, disputed, err)})
		default:
			findings = append(findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"%s also selects this repository, and disagrees on %s. Make the two agree, or take the repository out of one.", other.id, disputed)})
		}
	}
	return want, findings
}

// settle takes out of want what theirs contradicts, and names it. Of two lists of visibilities, what both allow stays.
func settle(want, theirs fields.Set) (disputed []string) {
	for _, path := range theirs.Only(want.Paths()...).Paths() {
		if path == visibility {
			mine, _ := want[path].([]any)
			allowed, _ := theirs[path].([]any)
			if common := slices.DeleteFunc(slices.Clone(mine), func(v any) bool { return !slices.Contains(allowed, v) }); len(common) > 0 {
				want[path] = common
				continue
			}
		}
		if !fields.Same(want[path], theirs[path]) {
			delete(want, path)
			disputed = append(disputed, path)
		}
	}
	return disputed
}
