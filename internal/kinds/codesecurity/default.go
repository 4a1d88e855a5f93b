package codesecurity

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
	"github.com/plumbline-app/plumbline/internal/github"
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

// choice is one side of a change of the default. The earlier side has the defaults that it displaces, for undo.
type choice struct {
	For    string         `json:"default_for_new_repos"`
	Others []defaultEntry `json:"others,omitempty"`
}

// merged has one entry for each configuration, which GitHub may list once for each visibility.
func merged(defaults []defaultEntry) (entries []defaultEntry) {
	for _, entry := range defaults {
		i := slices.IndexFunc(entries, func(e defaultEntry) bool { return e.Configuration.ID == entry.Configuration.ID })
		switch {
		case entry.For == none:
		case i < 0:
			entries = append(entries, entry)
		case entries[i].For != entry.For:
			entries[i].For = all
		}
	}
	return entries
}

func diffDefault(v *diffResult, s input, defaults []defaultEntry) {
	if s.Spec.Default == "" {
		return
	}
	if findings := rivalsForDefault(s); len(findings) > 0 {
		v.Findings = append(v.Findings, findings...)
		return
	}
	current := none
	var displaced []defaultEntry
	for _, entry := range merged(defaults) {
		if entry.Configuration.ID == v.Memory.ID {
			current = entry.For
		} else if overlap(entry.For, s.Spec.Default) {
			displaced = append(displaced, entry)
		}
	}
	if current == s.Spec.Default {
		return
	}
	change := fields.Rules{}.Update(partDefault, fields.Set{defaultField: current}, fields.Set{defaultField: s.Spec.Default})
	change.Before = control.JSON(choice{current, displaced})
	for _, entry := range displaced {
		warning := fmt.Sprintf("Replaces %q as the default for new repositories.", entry.Configuration.Name)
		change.Warnings = append(change.Warnings, warning)
	}
	if current != none && s.Spec.Default != all {
		change.Warnings = append(change.Warnings, "Some new repositories no longer start with this configuration.")
	}
	change.Tightens = current != all && s.Spec.Default != none
	if len(change.Warnings) > 0 {
		change.Risk = plan.Weakens
	}
	v.Changes = append(v.Changes, change)
}

// overlap reports whether two values of default_for_new_repos both cover some new repository.
func overlap(a, b string) bool {
	return a != "" && b != "" && a != none && b != none && (a == b || a == all || b == all)
}

func rivalsForDefault(s input) []plan.Finding {
	var rivals []string
	for _, other := range s.Policy.CodeSecurity {
		if s.YieldsTo(id(other), other.Mode) && overlap(other.DefaultForNewRepos, s.Spec.Default) {
			rivals = append(rivals, id(other))
		}
	}
	return fields.Report(plan.Drifted, "%s wants to be the default for the same new repositories. "+
		"Change default_for_new_repos in one of them.", rivals)
}

func applyDefault(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	if s.Memory.ID == 0 {
		return applied{}, errNotCreated
	}
	var to choice
	if err := json.Unmarshal(change.After, &to); err != nil {
		return applied{}, fmt.Errorf("the stored change to %s: %w", s.ID, err)
	}
	put := func(id int64, value string) error {
		return clients.GitHub.Send(ctx, http.MethodPut, configurationAt(s.Org, id)+"/defaults", choice{For: value})
	}
	result := applied{Resource: s.Resource, Memory: s.Memory}
	change.After = control.JSON(choice{For: to.For})
	if _, err := (fields.Rules{}).Write(change, func(fields.Set) error { return put(s.Memory.ID, to.For) }); err != nil {
		return result, err
	}
	for _, other := range to.Others {
		if err := put(other.Configuration.ID, other.For); github.IsNotFound(err) || github.IsRefused(err) {
			result.Note += fmt.Sprintf("GitHub refused to make %q a default again. ", other.Configuration.Name)
		} else if err != nil {
			return result, err
		}
	}
	result.Note = strings.TrimSpace(result.Note)
	return result, nil
}

// errNotCreated is a refusal, so that an undo which meets it leaves no pause behind.
var errNotCreated = &control.Problem{Status: plan.Drifted, Passing: true, Message: "The configuration does not exist at present."}
