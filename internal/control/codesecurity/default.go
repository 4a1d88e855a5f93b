package codesecurity

import (
	"context"
	"fmt"
	"net/http"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/plan"
)

const (
	defaultField = "default_for_new_repos"
	all          = "all"
	none         = "none"
)

// reference names a configuration. In a change, one without an id is the control's own, which may not exist yet.
type reference struct {
	ID   int64  `json:"id,omitempty"`
	Name string `json:"name"`
}

type defaultEntry struct {
	For           string    `json:"default_for_new_repos"`
	Configuration reference `json:"configuration"`
}

func diffDefault(v *verdict, s subject, defaults []defaultEntry) {
	if s.Spec.Default == "" {
		return
	}
	if findings := rivalsForDefault(s); len(findings) > 0 {
		v.Findings = append(v.Findings, findings...)
		return
	}
	current := none
	var displaced []string
	for _, entry := range defaults {
		switch {
		case entry.Configuration.ID != v.Memory.ID && overlap(entry.For, s.Spec.Default):
			displaced = append(displaced, fmt.Sprintf("Replaces %q as the default for new repositories.", entry.Configuration.Name))
		case entry.Configuration.ID != v.Memory.ID:
		case current == none:
			current = entry.For
		case current != entry.For:
			current = all
		}
	}
	if current == s.Spec.Default {
		return
	}
	change := fields.Rules{}.Update(partDefault, fields.Set{defaultField: current}, fields.Set{defaultField: s.Spec.Default})
	change.Warnings = displaced
	if current != none && s.Spec.Default != all {
		change.Warnings = append(change.Warnings, "Some new repositories no longer start with this configuration.")
	}
	v.Changes = append(v.Changes, change)
}

// overlap reports whether two values of default_for_new_repos both cover some new repository.
func overlap(a, b string) bool {
	return a != "" && b != "" && a != none && b != none && (a == b || a == all || b == all)
}

func rivalsForDefault(s subject) []plan.Finding {
	var rivals []string
	for _, other := range s.Policy.CodeSecurity {
		if s.YieldsTo(id(other), other.Mode) && overlap(other.DefaultForNewRepos, s.Spec.Default) {
			rivals = append(rivals, id(other))
		}
	}
	return fields.Report(plan.Drifted, "%s wants to be the default for the same new repositories. Change default_for_new_repos in one of them.", rivals)
}

func applyDefault(ctx context.Context, site *control.Site, s subject, change plan.Change) (outcome, error) {
	if s.Memory.ID == 0 {
		return outcome{}, errNotCreated
	}
	note, err := fields.Rules{}.Write(change, func(body fields.Set) error {
		return site.GitHub.Send(ctx, http.MethodPut, configurationAt(s.Org, s.Memory.ID)+"/defaults", body)
	})
	return outcome{Resource: s.Resource, Memory: s.Memory, Note: note}, err
}

// errNotCreated is a refusal, so that an undo which meets it leaves no pause behind.
var errNotCreated = &control.Problem{Status: plan.Drifted, Passing: true, Message: "The configuration does not exist at present."}
