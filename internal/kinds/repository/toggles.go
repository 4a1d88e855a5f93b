package repository

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

// The keys of the toggles. Each also names that part of the control.
const (
	alerts            = "vulnerability_alerts"
	securityFixes     = "automated_security_fixes"
	privateReporting  = "private_vulnerability_reporting"
	immutableReleases = "immutable_releases"
)

// toggle is a setting with an address of its own, which PUT turns on and DELETE turns off.
type toggle struct {
	key, path string
	// feature is its name in a code security configuration, if it has one.
	feature string
}

// toggles are in the order in which they can be turned on.
var toggles = []toggle{
	{alerts, "/vulnerability-alerts", "dependabot_alerts"},
	{securityFixes, "/automated-security-fixes", "dependabot_security_updates"},
	{privateReporting, "/private-vulnerability-reporting", "private_vulnerability_reporting"},
	{immutableReleases, "/immutable-releases", ""},
}

func toggleOf(key string) (_ toggle, exists bool) {
	i := slices.IndexFunc(toggles, func(t toggle) bool { return t.key == key })
	return toggles[max(i, 0)], i >= 0
}

func isToggle(key string) bool {
	_, exists := toggleOf(key)
	return exists
}

// appliesTo is false for private reporting in a repository that is not public, where GitHub does not have it.
func (t toggle) appliesTo(shownTo any) bool { return t.key != privateReporting || shownTo == public }

// among returns the toggle as a repository's own fields show it, which saves a request. It is empty if they do not.
func (t toggle) among(repo fields.Set) fields.Set {
	if status := repo[statusPath(t.feature)]; t.key == securityFixes && status != nil {
		return fields.Set{t.key: status == "enabled"}
	}
	return nil
}

// read asks GitHub for the toggle. The result is empty if GitHub does not offer it in the repository.
func (t toggle) read(ctx context.Context, client *github.Client, repoPath string) (fields.Set, error) {
	state, err := github.Get[struct{ Enabled bool }](ctx, client, repoPath+t.path)
	answer, _ := errors.AsType[*github.Error](err)
	switch {
	case err == nil:
		return fields.Set{t.key: state.Enabled || t.key == alerts}, nil
	case t.key == privateReporting && (github.IsNotFound(err) || github.IsRefused(err)):
		return nil, nil
	case !github.IsNotFound(err):
		return nil, err
	case t.key == alerts && answer.Message == http.StatusText(http.StatusNotFound):
		// GitHub says that alerts are off with a 404 that explains itself. A bare one means that the caller may not know.
		return nil, err
	}
	return fields.Set{t.key: false}, nil
}

func (t toggle) write(ctx context.Context, clients *control.Clients, repoPath string, on bool) error {
	method := http.MethodDelete
	if on {
		method = http.MethodPut
	}
	err := clients.GitHub.Send(ctx, method, repoPath+t.path, nil)
	if t.key == immutableReleases && clients.Lacks(err) {
		// A read cannot tell, since a 404 there also means that the toggle is off.
		return &control.Problem{Status: plan.Unsupported,
			Message: "This server has no immutable releases. Upgrade it, or take them out of the policy."}
	}
	return err
}

// compareToggles takes the toggles out of want, and returns a change for each that differs.
func (k kind) compareToggles(want, live fields.Set, shownTo any) (changes []plan.Change, findings []plan.Finding) {
	order := slices.Clone(toggles)
	if want[alerts] == false {
		// GitHub lets nobody configure security fixes once alerts are off.
		slices.Reverse(order)
	}
	for _, t := range order {
		if t.appliesTo(shownTo) {
			differing, hidden := k.rules.Compare(t.key, want.Only(t.key), live)
			changes, findings = append(changes, differing...), append(findings, fields.Unsupported(hidden)...)
		}
		delete(want, t.key)
	}
	return changes, findings
}
