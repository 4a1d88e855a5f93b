// Package repository is the control for the settings, topics and property values of an organization's repositories.
package repository

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
	"github.com/plumbline-app/plumbline/policy"
)

const issues = "has_issues"

// visibility is changed by a request of its own, and also names that part of the control.
const visibility = "visibility"

type (
	spec struct {
		Repos *policy.Selector `json:"repos,omitempty"`
		// Settings has the toggles too, and under visibility the list of allowed values.
		Settings fields.Set `json:"settings,omitempty"`
		// Rivals are here so that what the end of a dispute lets through is a rollout, and can be held.
		Rivals     []claim             `json:"rivals,omitempty"`
		Topics     []string            `json:"topics,omitempty"`
		Properties map[string][]string `json:"properties,omitempty"`
	}
	memory struct {
		// ReportID, in the organization, is the repository that the policy's name for the report's leads to, also after a rename.
		ReportID int64 `json:"report_id,omitempty"`
		// Companions is set once a repository may get a commit title or message that the policy does not state.
		// The first release sent none.
		Companions bool `json:"companions,omitempty"`
		// Properties, in the organization, has those of the control's properties that can be set, by path.
		Properties map[string]definition `json:"properties,omitempty"`
		// isStored tells an empty memory from none.
		isStored bool
	}
	input      = control.Input[spec, memory]
	diffResult = control.Result[memory]
	applied    = control.Applied[memory, fields.Set]
	kind       struct{ rules fields.Rules }
)

// UnmarshalJSON notes that something was stored.
func (m *memory) UnmarshalJSON(data []byte) error {
	type plain memory
	m.isStored = true
	return json.Unmarshal(data, (*plain)(m))
}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{rules()}) }

func (kind) Declared(org *policy.Org) (all []control.Declared[spec]) {
	for _, item := range org.Repositories {
		s := spec{Repos: item.Repos, Settings: stated(item), Properties: item.Properties}
		s.Topics = slices.Compact(slices.Sorted(slices.Values(item.Topics)))
		s.Rivals = rivals(control.Target{ID: id(item), Mode: item.Mode, Policy: org}, claimed(item))
		all = append(all, control.Declared[spec]{ID: id(item), Mode: item.Mode, Spec: s, Needs: s.needs(item.Mode)})
	}
	return all
}

func (s spec) needs(mode policy.Mode) map[string]string {
	needs, paths := map[string]string{"metadata": "read"}, s.Settings.Paths()
	guarded := slices.ContainsFunc(paths, func(path string) bool {
		return isToggle(path) && path != privateReporting || isSecurity(path)
	})
	onlyProperties := len(s.Properties) > 0 && len(paths)+len(s.Topics) == 0
	if guarded || mode.Writes() && !onlyProperties {
		needs["administration"] = control.Access(mode, "write")
	}
	if slices.ContainsFunc(paths, control.IsMergeSetting) {
		needs["contents"] = "write" // even to read
	}
	if len(s.Properties) > 0 {
		needs["organization_custom_properties"] = control.Access(mode, "write")
	}
	return control.WithSelector(needs, s.Repos)
}

func id(item policy.Repository) string { return "repository/" + item.Name }

func stated(item policy.Repository) fields.Set {
	return fields.Of(item.Settings).With(fields.Of(item).Only(visibility, alerts))
}

// claimed returns all on which another entry can disagree. Topics are only added, so none can on those.
func claimed(item policy.Repository) fields.Set {
	return stated(item).With(propertyFields(item.Properties))
}

// Read returns, for the organization, the report's repository and the definitions of properties. It returns nil for a
// repository outside the selection.
func (k kind) Read(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	if s.Repo == nil {
		report, reportErr := readReportRepo(ctx, clients, s)
		definitions, err := readDefinitions(ctx, clients, s)
		return report.With(definitions), cmp.Or(reportErr, err)
	}
	if picked, err := s.Repo.In(s.Spec.Repos); !picked {
		return nil, err
	}
	live := fields.Set{}
	if len(s.Repo.Fields) > 0 {
		if err := json.Unmarshal(s.Repo.Fields, &live); err != nil {
			return nil, fmt.Errorf("the stored fields of %s: %w", s.Repo.Name, err)
		}
	}
	var group errgroup.Group
	// parts has the repository itself, its properties, and then each toggle.
	parts := make([]fields.Set, 2+len(toggles))
	read := func(i int, get func() (fields.Set, error)) {
		group.Go(func() (err error) {
			parts[i], err = get()
			return err
		})
	}
	isMissing := func(path string) bool { return !isToggle(path) && !live.Has(path) }
	if slices.ContainsFunc(s.Spec.Settings.Paths(), isMissing) || len(s.Spec.Topics) > 0 && isMissing(topics) {
		read(0, func() (fields.Set, error) { return fetch(ctx, clients, s) })
	} else {
		parts[0] = live
	}
	read(1, func() (fields.Set, error) { return readProperties(ctx, clients, s) })
	for i, t := range toggles {
		parts[2+i] = t.among(live)
		if parts[2+i] == nil && s.Spec.Settings.Has(t.key) && t.appliesTo(s.Repo.Visibility) {
			read(2+i, func() (fields.Set, error) { return t.read(ctx, clients.GitHub, s.Path()) })
		}
	}
	err := group.Wait()
	whole := fields.Set{}
	for _, part := range parts {
		maps.Copy(whole, part)
	}
	return whole, err
}

func readReportRepo(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	if !s.Spec.Settings.Has(issues) {
		return nil, nil
	}
	repo, err := github.Get[fields.Set](ctx, clients.GitHub, github.Path("/repos/%s/%s", s.Org.Login, s.Policy.Report.Repo))
	if github.IsNotFound(err) {
		return nil, nil
	}
	return repo, err
}

func fetch(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	live, err := github.Get[fields.Set](ctx, clients.GitHub, s.Path())
	if err == nil && (live["id"] != float64(s.Repo.ID) || live["owner.id"] != float64(s.Org.ID)) {
		return nil, fmt.Errorf("the name %s now leads to another repository or owner", s.Repo.Name)
	}
	return live, err
}

func (k kind) Diff(s input, live fields.Set) (v diffResult) {
	if s.Repo == nil {
		reportID, _ := live["id"].(float64)
		v = diffResult{PerRepo: true, Memory: memory{ReportID: int64(reportID)}}
		v.Memory.Properties, v.Findings = settable(s, live)
		return v
	}
	if live == nil {
		return diffResult{Skip: true}
	}
	var want fields.Set
	want, v.Findings = withoutConflicts(s)
	added, crowded := compareTopics(s.Spec.Topics, live)
	v.Changes = append(compareProperties(s, want, live), added...)
	if want[issues] == false && holdsReport(s) {
		delete(want, issues)
		v.Findings = append(v.Findings, plan.Finding{Status: plan.OK, Message: "Issues stay on here, for Plumbline's report."})
	}
	shownTo := live[visibility]
	if allowed, ok := want[visibility].([]any); ok && shownTo != nil {
		shownTo = restrict(&v, shownTo, allowed)
		delete(want, visibility)
	}
	toggled, lacking := k.compareToggles(want, live, cmp.Or(shownTo, any(s.Repo.Visibility)))
	want, misfits := withCommitTextPairs(applicable(want, live, shownTo), live)
	if org := s.Policy.Organization; org != nil && org.Mode.Writes() {
		var refused []plan.Finding
		want, refused = fields.Withhold(want, live, settingspec.Repository(want, org.Settings))
		v.Findings = append(v.Findings, refused...)
	}
	want, held := k.holdCompanions(s, want, live)
	v.Memory.Companions = len(held) == 0
	settings, hidden := k.rules.Compare("", want, live)
	v.Changes = slices.Concat(v.Changes, toggled, settings, held)
	v.Findings = slices.Concat(v.Findings, crowded, lacking, misfits, unseen(hidden, live))
	return v
}

func holdsReport(s input) bool {
	return s.Repo.ID == s.OrgMemory.ReportID || strings.EqualFold(s.Repo.Name, s.Policy.Report.Repo)
}
