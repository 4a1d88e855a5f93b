package formats

import (
	"cmp"
	"os"
	"path/filepath"
	"testing"
)

func TestIdentify(t *testing.T) {
	t.Parallel()
	const settings, described = ".github/settings.yml", "repository: {description: A site}\n"
	for _, test := range []struct {
		files map[string]string
		want  Tool
	}{
		{map[string]string{settings: described}, Probot},
		{map[string]string{settings: "_extends: .github"}, Probot},
		{map[string]string{settings: "labels: [{name: a}, {name: b, new_name: c}]"}, Probot},
		{map[string]string{settings: described + "restrictedRepos: []"}, SafeSettings},
		{map[string]string{settings: described + "teams: [{name: a, exclude: [b]}]"}, SafeSettings},
		{map[string]string{settings: described, ".github/repos/a.yml": ""}, SafeSettings},
		{map[string]string{settings: described, "deployment-settings.yml": ""}, SafeSettings},
		{map[string]string{settings: "repository: {has_wiki: false}\nteams: [{name: a}]"}, ""},
		{map[string]string{settings: "["}, ""},
		{map[string]string{"peribolos.yaml": "orgs: {acme: {}}"}, Peribolos},
		{map[string]string{"config/acme/org.yaml": "teams: {ops: {privacy: closed}}"}, Peribolos},
		{map[string]string{"plumbline.yml": "{version: 1, orgs: [acme]}"}, plumbline},
		{map[string]string{"main.tf": ""}, terraform},
		{map[string]string{"otterdog/acme.jsonnet": ""}, otterdog},
	} {
		dir := t.TempDir()
		for name, content := range test.files {
			path := filepath.Join(dir, name)
			if err := cmp.Or(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o600)); err != nil {
				t.Fatal(err)
			}
		}
		if got, sign := identify(dir); got != test.want {
			t.Errorf("%v is taken for %q by %q, want %q", test.files, got, sign, test.want)
		}
	}
}

func TestSlug(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{
		"Site Reliability": "site-reliability", "k8s.io-admins": "k8s-io-admins", "R&D - (Paris)": "r-d-paris", "a_b": "a_b",
		"Büro": "Büro",
	} {
		if got := Slug(name); got != want {
			t.Errorf("%q gives %q, want %q", name, got, want)
		}
	}
}
