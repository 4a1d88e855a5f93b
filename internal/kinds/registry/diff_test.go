package registry

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/policy"
)

func noon() time.Time { return time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC) }

func npm() policy.Registry {
	return policy.Registry{
		Name: "npm", Mode: policy.Enforce, RegistryType: "npm_registry", URL: "https://npm.acme.example",
		AuthType: "username_password", Username: "ci", Secret: "NPM", Visibility: selected,
	}
}

// fixture is a registry that Plumbline made for the repositories api and web, and that is in line.
type fixture struct {
	input
	live
}

func inLine() *fixture {
	s := &fixture{}
	s.Spec, s.Mode, s.Resource = npm(), policy.Enforce, "NPM_REGISTRY_SECRET"
	s.Policy = &policy.Org{Registries: []policy.Registry{s.Spec}}
	sent := request{config: configOf(s.Spec), RepoIDs: []int64{1, 2}, Secret: "NPM"}
	s.Memory = memory{Sent: sent, Fingerprint: "one", CreatedAt: noon(), Stamp: secrets.Stamp{UpdatedAt: noon()}}
	s.live = live{
		found: &registry{config: sent.config, Name: s.Resource, CreatedAt: noon(), UpdatedAt: noon()}, owned: true,
		secret:  secrets.Status{Name: "NPM", Fingerprint: "one"},
		repoIDs: []int64{1, 2}, repoNames: map[int64]string{1: "api", 2: "web", 3: "docs"},
	}
	return s
}

func (s *fixture) touch()  { s.found.UpdatedAt = noon().Add(time.Minute) }
func (s *fixture) disown() { s.owned, s.Resource, s.Memory = false, "", memory{} }

// describe sums up a result: each change with the paths that it updates and the host that gets the
// secret, the findings' statuses, and the repositories that the changes reach.
func describe(t *testing.T, v diffResult) string {
	t.Helper()
	var parts []string
	for _, change := range v.Changes {
		words := []string{string(change.Action)}
		for _, d := range change.Diff {
			if change.Action == plan.Update {
				words = append(words, d.Path)
			}
		}
		var r request
		if change.After != nil {
			if err := json.Unmarshal(change.After, &r); err != nil {
				t.Fatal(err)
			}
		}
		if r.Secret != "" {
			words = append(words, "to "+strings.TrimPrefix(r.URL, "https://"))
		}
		if change.Adopts {
			words = append(words, "(adopts)")
		}
		if change.Hold != "" {
			words = append(words, "(waits)")
		}
		parts = append(parts, strings.Join(words, " "))
	}
	for _, finding := range v.Findings {
		parts = append(parts, string(finding.Status))
	}
	var reached []int64
	for id := int64(1); id <= 3 && v.Reach != nil; id++ {
		if v.Reach(control.Repo{ID: id, Visibility: "private"}) {
			reached = append(reached, id)
		}
	}
	if reached != nil {
		parts = append(parts, fmt.Sprint("reaches ", reached))
	}
	return strings.Join(parts, "; ")
}

func TestDiff(t *testing.T) {
	t.Parallel()
	const evil, moved = "https://evil.example", "https://npm2.acme.example"
	for name, c := range map[string]struct {
		arrange func(*fixture)
		want    string
	}{
		"in line": {func(*fixture) {}, ""},
		"GitHub's spelling": {
			func(s *fixture) { s.found.URL, s.found.ReplacesBase = "https://NPM.acme.example:443/", new(false) },
			"",
		},
		"url and auth not shown": {func(s *fixture) { s.found.URL, s.found.AuthType = "", "" }, ""},
		"a repository is gone":   {func(s *fixture) { s.repoIDs = []int64{1}; delete(s.repoNames, 2) }, ""},
		"own write shows late":   {func(s *fixture) { s.touch(); s.Memory.WrittenBy = s.found.UpdatedAt }, ""},
		"a stale read":           {func(s *fixture) { s.Memory.UpdatedAt = noon().Add(time.Minute) }, ""},

		"deleted":          {func(s *fixture) { s.found, s.owned = nil, false }, "create to npm.acme.example"},
		"rotated":          {func(s *fixture) { s.secret.Fingerprint = "two" }, "update secret to npm.acme.example"},
		"one more user":    {func(s *fixture) { s.repoIDs = []int64{1, 2, 3} }, "update repositories"},
		"no user left":     {func(s *fixture) { s.repoIDs = []int64{} }, "update repositories; reaches [1 2]"},
		"opened to all":    {func(s *fixture) { s.Spec.Visibility, s.repoIDs = "all", nil }, "update visibility"},
		"another path":     {func(s *fixture) { s.Spec.URL += "/v2" }, "update url; reaches [1 2]"},
		"another auth":     {func(s *fixture) { s.Spec.AuthType = "token" }, "delete; create to npm.acme.example; reaches [1 2]"},
		"left the policy":  {func(s *fixture) { s.Removed = true }, "delete; reaches [1 2]"},
		"left, and gone":   {func(s *fixture) { s.Removed, s.found, s.owned = true, nil, false }, ""},
		"adopted":          {(*fixture).disown, "update repositories secret to npm.acme.example (adopts); reaches [1 2 3]"},
		"only reported on": {func(s *fixture) { s.disown(); s.Mode = policy.Report }, "ok"},

		"touched": {(*fixture).touch, "update repositories secret to npm.acme.example; reaches [3]"},
		"touched after an unseen write": {
			func(s *fixture) { s.touch(); s.Memory.WrittenBy = noon().Add(time.Second) },
			"update repositories secret to npm.acme.example; reaches [3]",
		},
		"redirected in the same second": {
			func(s *fixture) { s.found.URL = evil }, "update url repositories secret to npm.acme.example; reaches [1 2 3]",
		},

		"another host": {func(s *fixture) { s.Spec.URL = moved }, "update url secret to npm2.acme.example (waits); reaches [1 2]"},
		"no longer TLS": {
			func(s *fixture) { s.Spec.URL = "http://npm.acme.example" },
			"update url secret to http://npm.acme.example (waits); reaches [1 2]",
		},
		"another host and auth": {
			func(s *fixture) { s.Spec.URL, s.Spec.AuthType = moved, "token" },
			"delete (waits); create to npm2.acme.example (waits); reaches [1 2]",
		},
		"another host, deleted": {
			func(s *fixture) { s.Spec.URL, s.found, s.owned = moved, nil, false },
			"create to npm2.acme.example (waits)",
		},
		"another host than the secret's": {
			func(s *fixture) { s.disown(); s.found, s.secret.Hosts = nil, []string{moved} }, "create to npm.acme.example (waits)",
		},
		"a known host": {
			func(s *fixture) { s.disown(); s.found, s.secret.Hosts = nil, []string{moved, s.Spec.URL} }, "create to npm.acme.example",
		},

		"superseded, rotated": {func(s *fixture) { s.Superseded, s.secret.Fingerprint = true, "two" }, "held"},
		"superseded, touched": {
			func(s *fixture) { s.Superseded = true; s.touch() }, "update repositories secret to npm.acme.example; reaches [3]",
		},
		"superseded, rotated, redirected": {
			func(s *fixture) { s.Superseded, s.secret.Fingerprint, s.found.URL = true, "two", evil },
			"update url repositories; held; reaches [1 2 3]",
		},
		"superseded, rotated, deleted": {
			func(s *fixture) { s.Superseded, s.secret.Fingerprint, s.found, s.owned = true, "two", nil, false },
			"held",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := inLine()
			c.arrange(s)
			if got := describe(t, kind{}.Diff(s.input, s.live)); got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
		})
	}
}

func TestARedirectedSecretIsCalledOut(t *testing.T) {
	t.Parallel()
	s := inLine()
	s.found.URL = "https://evil.example/npm"
	got := kind{}.Diff(s.input, s.live).Changes[0].Warnings
	if len(got) != 1 || !strings.Contains(got[0], "https://evil.example, which may have received the secret NPM") {
		t.Errorf("warnings %q", got)
	}
}

func listed(name, url, auth string) registry {
	return registry{Name: name, config: config{Type: "npm_registry", URL: url, AuthType: auth}}
}

func TestFindMatch(t *testing.T) {
	t.Parallel()
	url := npm().URL
	docker := registry{Name: "D", config: config{Type: "docker_registry", URL: url}}
	for name, c := range map[string]struct {
		listed []registry
		want   string
	}{
		"type and URL both count": {[]registry{docker, listed("A", url+"/other", "")}, ""},
		"a final slash does not":  {[]registry{listed("A", url+"/", "token")}, "A"},
		"another control's":       {[]registry{listed("TAKEN", url, ""), listed("TAKEN", "", "")}, ""},
		"spares a replacement":    {[]registry{listed("A", url, "token"), listed("B", url, "username_password")}, "B"},
		"unknown is not absent":   {[]registry{listed("A", "", "")}, "error"},
	} {
		got := ""
		if match, err := findMatch(input{Spec: npm(), Target: control.Target{Taken: []string{"TAKEN"}}}, c.listed); err != nil {
			got = "error"
		} else if match != nil {
			got = match.Name
		}
		if got != c.want {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}

func TestUnmanagedRegistries(t *testing.T) {
	t.Parallel()
	all := []registry{
		listed("A", npm().URL, ""), listed("TWIN", npm().URL, ""),
		listed("HIDDEN", "", ""), listed("OTHER", "https://other.example", ""),
	}
	for _, c := range []struct {
		mode        policy.Mode
		taken, want []string
	}{
		{policy.Enforce, nil, []string{"OTHER"}},
		{policy.Enforce, []string{"A"}, []string{"TWIN", "HIDDEN", "OTHER"}},
		{policy.Enforce, []string{"OTHER"}, nil},
		{policy.Off, []string{"A"}, []string{"OTHER"}},
	} {
		spec := npm()
		spec.Mode = c.mode
		var got []string
		for _, r := range undeclared(control.Target{Taken: c.taken, Policy: &policy.Org{Registries: []policy.Registry{spec}}}, all) {
			got = append(got, r.Name)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s, with %v taken: %v, want %v", c.mode, c.taken, got, c.want)
		}
	}
}

func TestARegistryAtTheNewestPolicysHostIsNotMovedBack(t *testing.T) {
	t.Parallel()
	const moved, movedBack = "https://npm2.acme.example", "update url repositories; held; reaches [1 2 3]"
	for name, c := range map[string]struct {
		arrange func(*fixture)
		want    string
	}{
		"rotated":         {func(*fixture) {}, "held"},
		"not rotated":     {func(s *fixture) { s.secret.Fingerprint = "one" }, "held"},
		"renamed":         {func(s *fixture) { s.Policy.Registries[0].Name = "npm2" }, "held"},
		"another path":    {func(s *fixture) { s.found.URL += "/v2" }, "held"},
		"another type":    {func(s *fixture) { s.Policy.Registries[0].RegistryType = "docker_registry" }, movedBack},
		"an unknown host": {func(s *fixture) { s.found.URL = "https://evil.example" }, movedBack},
	} {
		s := inLine()
		s.Superseded, s.secret.Fingerprint, s.found.URL, s.Policy.Registries[0].URL = true, "two", moved, moved
		c.arrange(s)
		if got := describe(t, kind{}.Diff(s.input, s.live)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
