// Package apps is the control that reports installed GitHub Apps that are not allowed, or hold a denied permission.
package apps

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "apps"

type (
	nothing = struct{}
	input   = control.Input[policy.Apps, nothing]
)

type installation struct {
	ID          int64             `json:"id"`
	AppID       int64             `json:"app_id"`
	Slug        string            `json:"app_slug"`
	Permissions map[string]string `json:"permissions"`
	SuspendedAt time.Time         `json:"suspended_at"`
}

type kind struct {
	control.ReportOnly[policy.Apps, nothing, []installation]
}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{}) }

func (kind) Declared(org *policy.Org) []control.Declared[policy.Apps] {
	if org.Apps == nil {
		return nil
	}
	needs := map[string]string{"organization_administration": "read"}
	return []control.Declared[policy.Apps]{{ID: name, Mode: org.Apps.Mode, Spec: *org.Apps, Needs: needs}}
}

func (kind) Read(ctx context.Context, clients *control.Clients, s input) ([]installation, error) {
	return github.ListIn[installation](ctx, clients.GitHub, github.Path("/orgs/%s/installations", s.Org.Login), "installations")
}

func (kind) Diff(s input, installed []installation) control.Result[nothing] {
	var result control.Result[nothing]
	bySlug := func(a, b installation) int { return cmp.Compare(a.Slug, b.Slug) }
	for _, app := range slices.SortedFunc(slices.Values(installed), bySlug) {
		faults := app.faults(s.Spec)
		if faults == "" || app.AppID == s.Org.AppID {
			continue
		}
		// No API lets one App remove another.
		finding := plan.Finding{Status: plan.Drifted, Link: s.Org.SettingsPage("installations/%d", app.ID),
			Message: fmt.Sprintf("The App %s %s. An owner can suspend or uninstall it.", app.Slug, faults)}
		if !app.SuspendedAt.IsZero() {
			finding.Status = plan.OK
			finding.Message = fmt.Sprintf("The App %s %s, but is suspended. An owner can uninstall it.", app.Slug, faults)
		}
		result.Findings = append(result.Findings, finding)
	}
	return result
}

// faults words what the policy has against the App, or returns "".
func (app installation) faults(spec policy.Apps) string {
	var faults []string
	if spec.Allow != nil && !slices.ContainsFunc(spec.Allow, func(glob string) bool { return policy.MatchGlob(glob, app.Slug) }) {
		faults = append(faults, "is not allowed")
	}
	if denied := control.DeniedPermissions(app.Permissions, spec.DenyPermissions); denied != nil {
		faults = append(faults, "holds what the policy denies ("+strings.Join(denied, ", ")+")")
	}
	return strings.Join(faults, " and ")
}
