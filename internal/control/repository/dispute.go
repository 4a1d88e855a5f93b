package repository

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/plan"
)

// undisputed returns the settings on which no other entry for this repository disagrees, and findings for the rest.
func undisputed(s subject) (want fields.Set, findings []plan.Finding) {
	want = maps.Clone(s.Spec.Settings)
	for _, other := range s.Policy.Repositories {
		if !s.YieldsTo(id(other), other.Mode) {
			continue
		}
		picked, err := s.Repo.In(other.Repos)
		if !picked && err == nil {
			continue
		}
		disputed := strings.Join(settle(want, stated(other)), ", ")
		switch {
		case disputed == "":
		case err != nil:
			findings = append(findings, plan.Finding{Status: plan.Unknown,
				Message: fmt.Sprintf("%s disagrees on %s, and may select this repository. %v", id(other), disputed, err)})
		default:
			findings = append(findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"%s also selects this repository, and disagrees on %s. Make the two agree, or take the repository out of one.", id(other), disputed)})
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
