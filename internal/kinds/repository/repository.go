// Package repository is the control for the settings of an organization's repositories.
package repository

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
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

// The two settings that are changed by requests of their own. Each also names that part of the control.
const (
	alerts     = "vulnerability_alerts"
	visibility = "visibility"
)

type (
	spec struct {
		Repos *policy.Selector `json:"repos,omitempty"`
		// Settings has vulnerability_alerts too, and under visibility the list of allowed values.
		Settings fields.Set `json:"settings,omitempty"`
		// Rivals are here so that what the end of a dispute lets through is a rollout, and can be held.
		Rivals []claim `json:"rivals,omitempty"`
	}
	memory struct {
		// ReportID, in the organization, is the repository that the policy's name for the report's leads to, also after a rename.
		ReportID int64 `json:"report_id,omitempty"`
		// Companions is set once a repository may get a commit title or message that the policy does not state.
		// The first release sent none.
		Companions bool `json:"companions,omitempty"`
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
		want, needs := stated(item), control.WithSelector(map[string]string{"metadata": "read"}, item.Repos)
		guarded := slices.ContainsFunc(want.Paths(), func(path string) bool { return path == alerts || isSecurity(path) })
		if guarded || item.Mode.Writes() {
			needs["administration"] = control.Access(item.Mode, "write")
		}
		if slices.ContainsFunc(want.Paths(), control.IsMergeSetting) {
			needs["contents"] = "write" // even to read
		}
		others := rivals(control.Target{ID: id(item), Mode: item.Mode, Policy: org}, want)
		all = append(all, control.Declared[spec]{ID: id(item), Mode: item.Mode, Spec: spec{item.Repos, want, others}, Needs: needs})
	}
	return all
}

func id(item policy.Repository) string { return "repository/" + item.Name }

func stated(item policy.Repository) fields.Set {
	return fields.Of(item.Settings).With(fields.Of(item).Only(visibility, alerts))
}

// Read returns the report's repository for the organization, and nil for a repository outside the selection.
func (k kind) Read(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	if s.Repo == nil {
		return readReportRepo(ctx, clients, s)
	}
	if picked, err := s.Repo.In(s.Spec.Repos); !picked {
		return nil, err
	}
	live, want := fields.Set{}, s.Spec.Settings
	if len(s.Repo.Fields) > 0 {
		if err := json.Unmarshal(s.Repo.Fields, &live); err != nil {
			return nil, fmt.Errorf("the stored fields of %s: %w", s.Repo.Name, err)
		}
	}
	var group errgroup.Group
	if slices.ContainsFunc(want.Paths(), func(path string) bool { return path != alerts && !live.Has(path) }) {
		group.Go(func() (err error) {
			live, err = fetch(ctx, clients, s)
			return err
		})
	}
	alerting := fields.Set{}
	if want.Has(alerts) {
		group.Go(func() (err error) {
			alerting[alerts], err = readAlerts(ctx, clients, s)
			return err
		})
	}
	err := group.Wait()
	return live.With(alerting), err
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

// readAlerts asks whether vulnerability alerts are on. GitHub says no with a 404 that explains itself;
// a bare one means that the caller may not know.
func readAlerts(ctx context.Context, clients *control.Clients, s input) (bool, error) {
	_, err := github.Get[struct{}](ctx, clients.GitHub, s.Path()+"/vulnerability-alerts")
	if answer, _ := errors.AsType[*github.Error](err); github.IsNotFound(err) &&
		answer.Message != http.StatusText(http.StatusNotFound) {
		return false, nil
	}
	return err == nil, err
}

func (k kind) Diff(s input, live fields.Set) (v diffResult) {
	if s.Repo == nil {
		reportID, _ := live["id"].(float64)
		return diffResult{PerRepo: true, Memory: memory{ReportID: int64(reportID)}}
	}
	if live == nil {
		return diffResult{Skip: true}
	}
	var want fields.Set
	want, v.Findings = withoutConflicts(s)
	if want[issues] == false && holdsReport(s) {
		delete(want, issues)
		v.Findings = append(v.Findings, plan.Finding{Status: plan.OK, Message: "Issues stay on here, for Plumbline's report."})
	}
	shownTo := live[visibility]
	if allowed, ok := want[visibility].([]any); ok && shownTo != nil {
		shownTo = restrict(&v, shownTo, allowed)
		delete(want, visibility)
	}
	alerting, _ := k.rules.Compare(alerts, want.Only(alerts), live)
	delete(want, alerts)
	want, misfits := withCommitTextPairs(applicable(want, live, shownTo), live)
	if org := s.Policy.Organization; org != nil && org.Mode.Writes() {
		var refused []plan.Finding
		want, refused = fields.Withhold(want, live, settingspec.Repository(want, org.Settings))
		v.Findings = append(v.Findings, refused...)
	}
	want, held := k.holdCompanions(s, want, live)
	v.Memory.Companions = len(held) == 0
	settings, hidden := k.rules.Compare("", want, live)
	v.Changes = slices.Concat(v.Changes, alerting, settings, held)
	v.Findings = slices.Concat(v.Findings, misfits, unseen(hidden, live))
	return v
}

func holdsReport(s input) bool {
	return s.Repo.ID == s.OrgMemory.ReportID || strings.EqualFold(s.Repo.Name, s.Policy.Report.Repo)
}
