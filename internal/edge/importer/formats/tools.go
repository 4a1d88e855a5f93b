package formats

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

// Tool is a program whose configuration someone may give to an importer.
type Tool string

// The tools that have an importer.
const (
	SafeSettings Tool = "safe-settings"
	Probot       Tool = "Probot Settings"
	Peribolos    Tool = "peribolos"
)

const (
	plumbline Tool = "Plumbline"
	terraform Tool = "Terraform"
	otterdog  Tool = "Otterdog"
)

func (t Tool) advice() string {
	switch t {
	case SafeSettings:
		return "use `plumbline import safe-settings PATH --org ORG --out DIR`"
	case Probot:
		return "use `plumbline import probot PATH --org ORG --repo REPO --out DIR`"
	case Peribolos:
		return "use `plumbline import peribolos PATH --org ORG --out DIR`"
	case plumbline:
		return "it needs no import, so check it with `plumbline validate`"
	}
	return "use `plumbline import org ORG --out DIR`, which reads what it has set on GitHub"
}

// Expect refuses a file or a directory that is plainly for another tool than these, and names the command that reads it.
func Expect(path string, tools ...Tool) error {
	tool, sign := identify(path)
	if tool == "" || slices.Contains(tools, tool) {
		return nil
	}
	advice := tool.advice()
	if tool == Probot && slices.Contains(tools, SafeSettings) {
		advice += "; if it is meant for all of an organization's repositories, give --deployment-settings, or add restrictedRepos"
	}
	return fmt.Errorf("%s looks like a configuration of %s, since it has %s: %s", path, tool, sign, advice)
}

// identify returns a tool and what gave it away. It returns no tool for what cannot be read, and for the many files
// that safe-settings and Probot Settings would both take.
func identify(path string) (tool Tool, sign string) {
	ending := strings.ToLower(filepath.Ext(path))
	if tool := toolOfEnding(ending); tool != "" {
		return tool, "the ending " + ending
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return identifyDirectory(path)
	}
	root, err := ReadMap(path)
	if err != nil {
		return "", ""
	}
	if tool, sign := byOrganization(root); tool != "" {
		return tool, sign
	}
	if name := neighbor(path); name != "" {
		return SafeSettings, name + " beside settings.yml"
	}
	return byRepositoryKeys(root)
}

func toolOfEnding(ending string) Tool {
	return map[string]Tool{
		".tf": terraform, ".tfvars": terraform, ".tfstate": terraform, ".jsonnet": otterdog, ".libsonnet": otterdog,
	}[ending]
}

func identifyDirectory(dir string) (tool Tool, sign string) {
	if file := firstIn(dir, ".github/settings", "settings", "peribolos", "org", "plumbline"); file != "" {
		return identify(file)
	}
	if names, _ := fs.Glob(os.DirFS(dir), "config/*/org.yaml"); len(names) > 0 { // the pattern is valid
		return identify(filepath.Join(dir, names[0]))
	}
	entries, _ := os.ReadDir(dir) // the importer says why a directory cannot be read
	for _, entry := range entries {
		if tool := toolOfEnding(filepath.Ext(entry.Name())); tool != "" {
			return tool, entry.Name()
		}
		if entry.Name() == "otterdog" || entry.Name() == "otterdog.json" {
			return otterdog, entry.Name()
		}
	}
	return "", ""
}

// byOrganization knows the files that describe more than repositories.
func byOrganization(root *policy.Value) (tool Tool, sign string) {
	isTeam := func(field *policy.Value) bool { return field.IsMap() }
	switch {
	case root.Get("version") != nil && root.Get("orgs") != nil:
		return plumbline, "version and orgs"
	case root.Get("orgs").IsMap():
		return Peribolos, "a map of orgs"
	case root.Get("admins").IsList():
		return Peribolos, "admins"
	case slices.ContainsFunc(root.Get("teams").Fields(), isTeam):
		return Peribolos, "a map of teams"
	}
	return "", ""
}

// neighbor returns the name of something that only safe-settings keeps beside its settings.yml.
func neighbor(path string) string {
	if !strings.HasPrefix(filepath.Base(path), "settings.") {
		return ""
	}
	dir := filepath.Dir(path)
	for _, name := range []string{"suborgs", "repos"} {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return name + "/"
		}
	}
	if firstIn(dir, "deployment-settings") != "" || filepath.Base(dir) == ".github" && firstIn(dir, "../deployment-settings") != "" {
		return "deployment-settings.yml"
	}
	return ""
}

// byRepositoryKeys tells safe-settings from Probot Settings, of which it began as a fork. People copy keys from one to
// the other, so the surer signs come first.
func byRepositoryKeys(root *policy.Value) (tool Tool, sign string) {
	for _, signs := range []struct {
		tool  Tool
		paths string
	}{
		{SafeSettings, "restrictedRepos suborgrepos suborgteams suborgproperties validator configvalidators overridevalidators " +
			"custom_properties variables autolinks"},
		{Probot, "_extends labels.new_name repository.enable_vulnerability_alerts repository.enable_automated_security_fixes"},
		{SafeSettings, "repository.force_create repository.security labels.include teams.include teams.exclude " +
			"collaborators.include collaborators.exclude rulesets.conditions.repository_name"},
		{Probot, "repository.name repository.description repository.homepage"},
	} {
		for path := range strings.FieldsSeq(signs.paths) {
			if has(root, strings.Split(path, ".")) {
				return signs.tool, path
			}
		}
	}
	return "", ""
}

// has follows a path of keys through maps, and through every entry of a list.
func has(v *policy.Value, path []string) bool {
	if len(path) == 0 {
		return !v.IsNull()
	}
	return slices.ContainsFunc(v.List(), func(entry *policy.Value) bool { return has(entry.Get(path[0]), path[1:]) })
}
