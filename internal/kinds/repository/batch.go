package repository

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

const alertsSelection facts.Selection = "hasVulnerabilityAlertsEnabled"

// Selections implements [control.BatchReader].
func (kind) Selections(spec spec, granted map[string]string) []facts.Selection {
	selections := facts.SettingSelections(fieldsToRead(spec), granted)
	if spec.Settings.Has(alerts) && granted["administration"] != "" {
		selections = append(selections, alertsSelection)
	}
	return selections
}

// FromBatch implements [control.BatchReader]. What GraphQL lacks, such as the security settings, must be among the
// stored fields. So must topics and properties, which the list of repositories has already given.
func (kind) FromBatch(s input, shown facts.Repo) (fields.Set, time.Duration) {
	picked, _ := s.Repo.In(s.Spec.Repos)
	if !picked {
		return nil, 0
	}
	settings, whole := shown.Settings(fieldsToRead(s.Spec), s.Repo.Fields)
	if !whole {
		return nil, 0
	}
	live := fields.Of(settings)
	if on, isShown := facts.Get[bool](shown, alertsSelection); isShown {
		live[alerts] = on
	}
	for _, t := range toggles {
		maps.Copy(live, t.among(live))
	}
	isMissing := func(path string) bool {
		t, isToggle := toggleOf(path)
		return !live.Has(path) && (!isToggle || t.appliesTo(s.Repo.Visibility))
	}
	if slices.ContainsFunc(s.Spec.Settings.Paths(), isMissing) || len(s.Spec.Properties) > 0 && !hasStoredProperties(s.Repo) {
		return nil, 0
	}
	return live.With(propertyFields(s.Repo.Properties)), control.TrustShown
}

// fieldsToRead returns the fields that the policy states, and those by which [applicable] judges them.
func fieldsToRead(spec spec) []string {
	names := spec.Settings.Paths()
	for _, path := range spec.Settings.Paths() {
		switch {
		case path == "allow_forking":
			names = append(names, visibility)
		case strings.HasPrefix(path, "squash_merge_commit_"):
			names = append(names, "allow_squash_merge")
		case strings.HasPrefix(path, "merge_commit_"):
			names = append(names, "allow_merge_commit")
		}
	}
	return names
}
