package peribolos

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

// convert imports a directory, and returns the policy with its notes.
func convert(t *testing.T, files map[string]string) (string, error) {
	t.Helper()
	dir := t.TempDir()
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := cmp.Or(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	result, err := Import(dir, "acme")
	return string(result.Policy) + importer.ListNotes(result.Notes), err
}

func TestWhatIsOddIsConvertedOrListed(t *testing.T) {
	t.Parallel()
	for config, wants := range map[string][]string{
		"admins: [Ann, 007]\nmembers: [ann, '@no']":              {`owners: [Ann, "007"]`, `members: ["no"]`, "under both admins"},
		"admins: [ann, a b]\nmembers: [bob]":                     {"org.yaml:1: admins and members", "all of it is left out"},
		"teams: {a: {privacy: secret, teams: {b: {}}}}":          {"cannot be secret", "parent: a"},
		"teams: {A.b: {teams: {a-b: {}}}}":                       {"taken to be a-b", "has the slug a-b too"},
		"teams: {a: {previously: [b], member: [c]}}":             {"renames no team", "member is no key"},
		"teams: {a: {repos: {'*': admin, web: push}}}":           {"no repository can have", "teams: {a: write}"},
		"roles: {auditor: {teams: [a], users: [b]}}":             {"only to teams", `"a" is not under teams`},
		"repos: {web: {private: false, archived: true}}":         {"more visible", "repos.web.archived"},
		"admins: [a]\nmode: enforce\nname: Acme\nlocation: [x]":  {"org.yaml:2: mode", "name: Acme", "org.yaml:4: location"},
		"orgs: {ACME: {admins: [a]}, other: {}}\ntide: {a: b}\n": {"owners: [a]", "orgs.other: import it", "tide: peribolos reads"},
	} {
		got, err := convert(t, map[string]string{"org.yaml": config})
		for _, want := range wants {
			if !strings.Contains(got, want) {
				t.Errorf("from %s\nwant %q, got %v and:\n%s", config, want, err, got)
			}
		}
	}
}

func TestTeamsInDirectoriesAreMerged(t *testing.T) {
	t.Parallel()
	got, err := convert(t, map[string]string{"acme/org.yaml": "admins: [a]", "acme/web/teams.yaml": "teams: {web: {}}"})
	if !strings.Contains(got, "- name: web") {
		t.Errorf("got %v and:\n%s", err, got)
	}
}

func TestAFileWithoutTheOrganizationIsRefused(t *testing.T) {
	t.Parallel()
	for config, want := range map[string]string{
		"orgs: {other: {}}": "give --org one of other", "orgs: {acme: }": "must be a map", "": "none of the keys",
		"labels: []": "plumbline import probot",
	} {
		if _, err := convert(t, map[string]string{"peribolos.yaml": config}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: want %q, got %v", config, want, err)
		}
	}
}
