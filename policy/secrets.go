package policy

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Placement is what a secret and a variable have in common: its name, where it is kept, and who may use it.
type Placement struct {
	Name string `json:"name"`
	// As is the name on GitHub, if that is not Name.
	As    string `json:"as,omitempty"`
	Mode  Mode   `json:"mode"`
	Level Level  `json:"level"`
	// Environment may be set at [LevelRepo]. Visibility is set at [LevelOrg], where it is "selected" exactly if Repos is set.
	Environment string    `json:"environment,omitempty"`
	Visibility  string    `json:"visibility,omitempty"`
	Repos       *Selector `json:"repos,omitempty"`
}

// Variable is the control variable/NAME: a variable for Actions.
type Variable struct {
	Placement
	Value string `json:"value"`
}

// Secret is the control secret/NAME: a secret for Actions or Dependabot.
type Secret struct {
	Placement
	// Secret names the operator's secret that has the value, in upper case.
	Secret string `json:"secret"`
	For    string `json:"for"` // actions or dependabot
}

// Workflows stands among [Org.SecretDestinations] for the secrets that GitHub hands to Actions and Dependabot.
const Workflows = "GitHub's workflows"

// SecretDestinations returns the URLs for which the controls that write use a secret.
func (o *Org) SecretDestinations(secret string) (urls []string) {
	add := func(name string, mode Mode, url string) {
		if name == secret && mode.Writes() {
			urls = append(urls, url)
		}
	}
	for _, c := range o.Registries {
		add(c.Secret, c.Mode, c.URL)
	}
	for _, c := range o.Webhooks {
		add(c.Secret, c.Mode, c.URL)
	}
	for _, c := range o.Secrets {
		add(c.Secret, c.Mode, Workflows)
	}
	return urls
}

// secretUsers returns the controls that name a secret.
func secretUsers(part *node) []control {
	return slices.DeleteFunc(controlsOf(part), func(c control) bool { return !c.get("secret").is(scalarNode) })
}

const maxValueBytes = 48 << 10

var cleanValueName = matching(`[A-Za-z_]\w*`,
	"a name that GitHub takes: use letters, digits and underscores, with no digit first")

func secretKey() shape.Shape {
	return shape.Text("secret").Cleaned(cleanSecretName).About("The NAME in PLUMBLINE_SECRET_NAME. Never the value.")
}

func levelKey() shape.Shape {
	return shape.Enum("level", string(LevelOrg), string(LevelRepo)).Or(string(LevelOrg)).
		About("One on the organization, or one in each selected repository.")
}

func placementKeys(list string) shape.Shape {
	return named(list,
		shape.Text("as").Cleaned(cleanName).About("The name on GitHub, if two entries need the same one."),
		levelKey(),
		shape.Text("environment").Cleaned(cleanName).About("The environment that holds it. It implies level: repo."),
		shape.Enum("visibility", "all", "private", "selected").
			About("Which repositories may use an organization's. By default, private. repos implies selected."),
		selectorKeys(),
	)
}

func variableKeys() shape.Shape {
	return placementKeys("variables").With(shape.Text("value")).List().About("Variables for Actions.")
}

func secretKeys() shape.Shape {
	return placementKeys("secrets").With(secretKey(), shape.Enum("for", "actions", "dependabot").Or("actions")).
		List().About("Secrets for Actions and Dependabot.")
}

func (r *resolver) finishVariable(c control) {
	r.finishPlacement(c, "value")
	if value := c.get("value"); value.is(scalarNode) && (value.str() == "" || len(value.str()) > maxValueBytes) {
		r.fail(value.at, "GitHub takes a value of 1 byte to 48 KiB, and this one has %d bytes", len(value.str()))
	}
}

func (r *resolver) finishSecret(c control) {
	if c.get("for").str() == "dependabot" {
		r.ruleOut(c, "environment", "for")
	}
	r.finishPlacement(c, "secret")
	// Every control's topics, teams and properties are warned of already.
	for _, key := range []string{"include", "exclude"} {
		names := c.get("repos").get(key)
		if len(names.strings()) > 0 && !slices.Contains(names.strings(), "*") {
			r.warn(names.keyAt, "a repository's own admins can rename it, and so decide whether it is selected for this secret: "+
				"a custom property that only the organization edits is safer")
		}
	}
	for _, values := range slices.Concat(c.get("repos").get("properties").all(), c.get("repos").get("exclude_properties").all()) {
		if slices.Contains(derivedProperties(r.merged), strings.ToLower(values.key)) {
			r.warn(values.keyAt, "the policy sets %s by what a repository's own admins may be able to edit, such as its name: "+
				"a repository that comes to have it later waits for apply to get this secret", quote(values.key))
		}
	}
}

func (r *resolver) finishPlacement(c control, needs ...string) {
	r.imply(c, "level", string(LevelRepo), "environment")
	if c.get("level").str() == string(LevelRepo) {
		r.ruleOut(c, "visibility", "level")
	} else {
		r.imply(c, "visibility", "selected", "repos")
		if c.ensure("visibility", "private").str() == "selected" {
			needs = append(needs, "repos")
		}
	}
	r.need(c, needs...)
	if name := cmp.Or(c.get("as"), c.get("name")); name.is(scalarNode) {
		if _, err := cleanValueName(name.str()); err != nil {
			r.fail(name.at, "%v", err)
		} else if strings.HasPrefix(strings.ToUpper(name.str()), "GITHUB_") {
			r.fail(name.at, "GitHub keeps the names that start with GITHUB_ for itself")
		}
	}
	r.checkEnvironmentName(c.get("environment"))
}

// checkEnvironmentName refuses a name that a server could read as another in a path, such as "a/../b" or "a//b".
func (r *resolver) checkEnvironmentName(name *node) {
	if segment := "/" + name.str(); name.is(scalarNode) && path.Clean(segment) != segment {
		r.fail(name.at, "the environment %s has no address in the API: put text beside each slash or dot", quote(name.str()))
	}
}

// checkOrgValues refuses two entries that would both manage one of the organization's secrets or variables.
func (r *resolver) checkOrgValues() {
	for _, key := range []string{"secrets", "variables"} {
		seen := map[string]*node{}
		for _, entry := range r.merged.get(key).all() {
			name := cmp.Or(entry.get("as"), entry.get("name"))
			if !name.is(scalarNode) || entry.get("level").str() != string(LevelOrg) || entry.get("mode").str() == string(Off) {
				continue
			}
			identity := fmt.Sprint(entry.get("for").str(), "/", strings.ToUpper(name.str()))
			if first := seen[identity]; first != nil && nameOf(first) != nameOf(entry) {
				r.fail(name.at, "%s has the same name on the organization: keep one of the two, or use level: repo",
					quote(first.get("name").str()))
			}
			seen[identity] = entry
		}
	}
}
