package formats

import (
	"regexp"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

// IsSetting reports whether an entry of repositories has a setting of this name.
func IsSetting(key string) bool {
	entry, _ := policy.Keys().Field("repositories")
	settings, _ := entry.Item.Field("settings")
	_, isKnown := settings.Field(key)
	return isKnown
}

// Setting returns an entry of repositories with just one setting, or notes why there is none. The setting
// visibility may be stated as private.
func Setting(d *importer.Draft, key string, stated *policy.Value, subject string) (importer.Control, bool) {
	from := importer.At(stated, subject)
	var setting any = stated
	if key == "visibility" {
		private, isSwitch := stated.Switch()
		switch {
		case stated.Key == "private" && !isSwitch:
			d.Note(importer.Omitted, from, "it must be true or false")
			return importer.Control{}, false
		case stated.Key == "private" && private:
			setting = []any{"private", "internal"}
		case stated.Key == "private" || stated.Text() == "public":
			d.Note(importer.Omitted, from, "Plumbline never makes a repository more visible")
			return importer.Control{}, false
		}
	}
	return d.Conform("repositories", from, importer.Object{"name": key, "settings": importer.Object{key: setting}})
}

// WhyNotSetting says why a policy has no counterpart of a repository's key.
func WhyNotSetting(key string) string {
	switch key {
	case "name", "oldname", "previously", "archived", "default_branch":
		return "Plumbline never renames or archives a repository, or moves its default branch"
	case "force_create", "template", "auto_init", "gitignore_template", "license_template", "on_create":
		return "Plumbline creates no repositories"
	}
	return "the policy has no such setting"
}

// Grant returns an entry of access with just one role, or notes why there is none. key is teams or users.
func Grant(d *importer.Draft, from importer.Source, key, who string, role any) (importer.Control, bool) {
	control, ok := d.Conform("access", from, importer.Object{"name": "grant", key: importer.Object{who: role}})
	granted, _ := control.Keys[key].(importer.Object)
	name, _ := granted[who].(string)
	if _, isBuiltIn := roles.BuiltIn(name); ok && !isBuiltIn && name != policy.NoRole {
		d.Note(importer.Check, from, "%q is none of GitHub's own roles, and was taken for a custom role", name)
	}
	return control, ok
}

// notInSlug matches a run of separators that has more than hyphens.
var notInSlug = regexp.MustCompile(`-*[^a-z0-9_-][^a-z0-9_]*`)

// Slug returns the slug that GitHub makes of a team's name in ASCII. Any other name is returned as it is, for the
// policy's checks to refuse: a guess could be the slug of another team.
func Slug(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return r > '~' }) {
		return name
	}
	return strings.Trim(notInSlug.ReplaceAllString(strings.ToLower(name), "-"), "-")
}
