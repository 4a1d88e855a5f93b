package policy_test

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/plumbline-app/plumbline/policy"
)

func checkNamed(name string) string { return "checks:\n  - {name: " + name + ", expr: 'true'}\n" }

func TestIncludedFilesAreJoinedInPathOrder(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, head+`include: ['z.yml', '.\teams\*\checks.yml', '*.yml', 'rulesets/*']`+"\n"+checkNamed("entry"),
		"z.yml", checkNamed("z")+"overrides: [{orgs: acme, limits: {max_changes: 2}}]",
		"A.YML", "\ufeff"+strings.ReplaceAll(checkNamed("a"), "\n", "\r\n")+"overrides: [{orgs: acme, limits: {max_changes: 1}}]",
		"teams/web/checks.yml", checkNamed("web")+"rulesets: [{file: beside.json}]",
		"teams/api/checks.yml", checkNamed("api")+"actions: {default_workflow_permissions: read}",
		"beside.json", `{"name": "beside", "target": "push", "rules": []}`,
		"rulesets/export.json", `{"id": 7, "name": "export", "target": "push", "rules": []}`,
		"teams/README.md", "not read", "teams/ops/other.yml", "not read", ".#z.yml", "not read")
	stored, problems := policy.LoadFiles(p.Files, p.Name)
	if problems.Err() != nil {
		t.Fatal(problems.Err())
	}
	for _, org := range []*policy.Org{p.For("acme"), stored.For("acme")} {
		var names []string
		for _, check := range org.Checks {
			names = append(names, check.Name)
		}
		for _, ruleset := range org.Rulesets {
			names = append(names, ruleset.Name)
		}
		got := strings.Join(names, " ")
		if got != "entry a api web z export beside" || org.Actions == nil || org.Limits.MaxChanges != 2 {
			t.Errorf("got %s, actions %v and limits %v", got, org.Actions, org.Limits)
		}
	}
	if origin := p.Explain("acme", "check/web")[0]; origin.File != "teams/web/checks.yml" || origin.Line != 2 {
		t.Errorf("got %+v", origin)
	}
}

func TestFaultsOfIncludeNameTheFileAndLine(t *testing.T) {
	t.Parallel()
	const actions = "actions: {default_workflow_permissions: read}\n"
	for _, c := range []struct{ entry, file, want string }{
		{"include: a/*.yaml", "", `plumbline.yml:3:10: "a/*.yaml" matches no file`},
		{"include: b/*.yml", "", `plumbline.yml:3:10: "b/*.yml" matches no file`},
		{"include: plumbline.yml", "", "matches no file"},
		{"include: a/y.yml", "", `plumbline.yml:3:10: cannot read "a/y.yml": there is no such file`},
		{"include:", "", "include has no value"},
		{"include: a", "", "not a regular file"},
		{"include: a/../../*.yml", "", "outside the policy's directory"},
		{"include: /etc/*.yml", "", "outside the policy's directory"},
		{"include: '**/*.yml'", "", "the only wildcards are"},
		{"overrides: [{orgs: acme, include: a/x.yml}]", "", "plumbline.yml:3:26: include cannot be set in overrides"},
		{"include: a/*", "# nothing", "a/x.yml:1:1: the file is empty"},
		{"include: a/*", "include: [b.yml]", "a/x.yml:1:1: include cannot be set in an included file"},
		{"include: a/*", actions + "limits: {max_changes: 999}", "a/x.yml:2:1: limits cannot be set in an included file"},
		{"include: a/*", "chekcs: []", `a/x.yml:1:1: unknown key "chekcs" in an included file: did you mean "checks"?`},
		{"include: a/*", "- {name: x}", "a/x.yml:1:1: an included file must say what kind"},
		{"include: a/*", actions + "---\n" + actions, "a/x.yml:3:1: a second document"},
		{"include: a/*", "checks:\n  - name: x", `a/x.yml:2:5: "check/x" needs expr`},
		{"include: a/*\n" + checkNamed("x"), checkNamed("X"), `a/x.yml:2:12: checks already has "x", at plumbline.yml:5`},
		{"include: a/*\n" + actions, actions, "a/x.yml:1:1: actions is already set, at plumbline.yml:4"},
	} {
		p, problems := policy.Load(files(head+c.entry, "a/x.yml", c.file), "")
		if p != nil || len(problems) != 1 || !strings.Contains(lines(problems), c.want) {
			t.Errorf("%s with %q: got %s, want %s", c.entry, c.file, lines(problems), c.want)
		}
	}
}

func TestIncludeFollowsOnlyLinksThatStayInside(t *testing.T) {
	t.Parallel()
	top := t.TempDir()
	err := os.CopyFS(top, fstest.MapFS{
		"outside/x.yml":       {Data: []byte(checkNamed("outside"))},
		"policy/..data/x.yml": {Data: []byte(checkNamed("inside"))},
		"policy/in":           {Mode: fs.ModeSymlink, Data: []byte("..data")},
		"policy/out":          {Mode: fs.ModeSymlink, Data: []byte("../outside")},
		"policy/files/x.yml":  {Mode: fs.ModeSymlink, Data: []byte("../../outside/x.yml")},
	})
	if err != nil {
		t.Fatal(err)
	}
	for pattern, isInside := range map[string]bool{"in/*.yml": true, "out/*.yml": false, "o*/x.yml": false, "files/*": false} {
		if err := os.WriteFile(filepath.Join(top, "policy/plumbline.yml"), []byte(head+"include: "+pattern), 0o600); err != nil {
			t.Fatal(err)
		}
		p, problems := policy.Load(os.DirFS(top), "policy/plumbline.yml")
		if (p != nil) != isInside || strings.Contains(lines(problems), "outside the policy's directory") == isInside {
			t.Errorf("%s: got %s", pattern, lines(problems))
		}
	}
}

type unlistable struct{ fstest.MapFS }

func (u unlistable) ReadDir(name string) ([]fs.DirEntry, error) {
	if name == "teams/web" {
		return nil, fs.ErrPermission
	}
	return u.MapFS.ReadDir(name)
}

func TestADirectoryThatCannotBeListedIsNotAnEmptyOne(t *testing.T) {
	t.Parallel()
	fsys := files(head+"include: teams/*/*.yml", "teams/api/x.yml", checkNamed("api"), "teams/web/x.yml", checkNamed("web"))
	if p, problems := policy.Load(unlistable{fsys}, ""); p != nil || !strings.Contains(lines(problems), "permission denied") {
		t.Errorf("got %s", lines(problems))
	}
}

func TestTheLimitsOfInclude(t *testing.T) {
	t.Parallel()
	for count, want := range map[int]string{499: "", 600: "at most 500 files", 2001: "at most 2000 places"} {
		stored := map[string][]byte{"plumbline.yml": []byte(head + "include: a/*/x.yml")}
		for i := range count {
			stored[fmt.Sprintf("a/%d/x.yml", i)] = []byte("checks: []")
		}
		_, problems := policy.LoadFiles(stored, "")
		if got := lines(problems); len(problems) > 1 || (got == "") != (want == "") || !strings.Contains(got, want) {
			t.Errorf("%d files: got %s, want %s", count, got, want)
		}
	}
}
