package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// propertyCredentials declares the control only in the last round, since its own mode writes under any other.
func propertyCredentials(t *rapid.T, org propertyOrg) propertyAspect {
	rules := propertySome(t, "max_age", "max_unused", "deny_scopes")
	values := map[string]any{"max_age": "365d", "max_unused": "90d", "deny_scopes": []string{"write:org"}}
	except := propertySome(t, "mona", "hubot")
	spec := map[string]any{"mode": propertyPick(t, "manual", "enforce"), "except": except}
	for _, rule := range rules {
		spec[rule] = values[rule]
	}

	var all []simulator.Credential
	var spared []string
	for i := range 8 {
		age, idle, scope := propertyPick(t, 200, 400), propertyPick(t, 1, 100), propertyPick(t, "read:org", "write:org", "admin:org")
		credential := simulator.Credential{
			Login: propertyPick(t, "mona", "hubot", "lisa"), Label: fmt.Sprint(i), Scopes: []string{scope},
			Authorized: time.Now().AddDate(0, 0, -age), Accessed: time.Now().AddDate(0, 0, -idle),
		}
		breaks := map[string]bool{"max_age": age > 365, "max_unused": idle > 90, "deny_scopes": scope != "read:org"}
		broken := slices.ContainsFunc(rules, func(rule string) bool { return breaks[rule] })
		all = append(all, credential)
		if !broken || slices.Contains(except, credential.Login) || org.plan != simulator.Enterprise {
			spared = append(spared, credential.Label)
		}
	}

	aspect := propertyAspect{arrange: func(_ *world, o *simulator.Org) {
		for _, credential := range all {
			o.AuthorizeCredential(credential)
		}
	}}
	aspect.rounds[propertyRounds-1] = propertyGoal{
		policy:   map[string]any{"credentials": spec},
		declares: func(_, key string) bool { return strings.HasPrefix(key, "credentials/") },
		expect: func(_ *world, o *simulator.Org) func(*testing.T, planned) {
			return func(t *testing.T, _ planned) {
				var left []string
				for _, credential := range o.Credentials() {
					left = append(left, credential.Label)
				}
				if !slices.Equal(left, spared) {
					t.Errorf("the credentials %v are left, want %v", left, spared)
				}
			}
		},
	}
	return aspect
}

// propertyReports covers the kinds that only report. Each would find drift anywhere outside what it selects.
func propertyReports(t *rapid.T, org propertyOrg) propertyAspect {
	selector, picked := propertySelection(t, org)
	names, _ := json.Marshal(append(picked, ""))
	aspect := propertyAspect{arrange: func(_ *world, o *simulator.Org) {
		o.InstallApp("reader", map[string]string{"secrets": "read"})
		for _, name := range org.names() {
			asset := simulator.Asset{Name: "app.zip", Digest: attestedDigest}
			if slices.Contains(picked, name) {
				asset.Name = "notes.txt"
			}
			o.Repo(name).AddRelease(simulator.Release{Tag: "v1", Published: time.Now().Add(-time.Hour), Assets: []simulator.Asset{asset}})
		}
	}}
	controls := map[string]any{
		"apps":         map[string]any{"deny_permissions": map[string]string{"secrets": "write"}},
		"attestations": map[string]any{"repos": selector, "assets": []string{"*.zip"}},
		"checks": []map[string]any{{"name": "picked", "repos": selector,
			"expr": `org.login == "acme" && repo.name in ` + string(names)}},
	}
	for round := range propertyRounds {
		aspect.rounds[round].policy = map[string]any{}
		for _, key := range propertySome(t, "apps", "attestations", "checks") {
			aspect.rounds[round].policy[key] = controls[key]
		}
	}
	return aspect
}
