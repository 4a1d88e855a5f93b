package handlers

import (
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

// routes gives the smallest scopes that cover each event.
var routes = map[string]func(*event) []store.WorkItem{
	"ping":                      nowhere,
	"installation":              installationChanged,
	"installation_repositories": installationChanged,
	"installation_target":       installationChanged,
	"organization":              organizationChanged,
	"repository":                repositoryChanged,
	"custom_property_values":    repositoryChanged,
	"security_and_analysis":     securityChanged,
	"repository_ruleset":        rulesetChanged,
	"custom_property":           checks("property"),
	"team":                      teamChanged,
	"issues":                    nowhere,
	"issue_comment":             nowhere,
	"release":                   checks("attestations"),
}

func nowhere(*event) []store.WorkItem { return nil }

func installationChanged(e *event) []store.WorkItem {
	if e.Installation.ID == 0 {
		return nil
	}
	return []store.WorkItem{reconcile.Installation(strconv.FormatInt(e.Installation.ID, 10))}
}

func organizationChanged(e *event) []store.WorkItem {
	if strings.HasPrefix(e.Action, "member_") {
		return nil
	}
	return installationChanged(e)
}

// repositoryChanged takes echoes too, because the stored facts must follow the App's own edits.
func repositoryChanged(e *event) []store.WorkItem {
	if e.Repository.ID == 0 || e.org() == 0 {
		return nil
	}
	items := []store.WorkItem{reconcile.Repo(e.org(), e.Repository.ID)}
	if from := e.Changes.Owner.From.Organization.ID; from != 0 {
		items = append(items, reconcile.Repo(from, e.Repository.ID))
	}
	return items
}

func rulesetChanged(e *event) []store.WorkItem {
	if e.echo || e.org() == 0 {
		return nil
	}
	repo := e.Repository.ID
	if e.Ruleset.SourceType == "Organization" {
		repo = 0
	}
	return []store.WorkItem{reconcile.Check(e.org(), repo, "ruleset", strconv.FormatInt(e.Ruleset.ID, 10))}
}

// teamChanged has the rulesets' actors resolved again. Access to repositories is no concern of theirs.
func teamChanged(e *event) []store.WorkItem {
	if strings.HasSuffix(e.Action, "_repository") {
		return nil
	}
	return checks("ruleset")(e)
}

// checks looks at a family of controls where the event happened.
func checks(family string) func(*event) []store.WorkItem {
	return func(e *event) []store.WorkItem {
		if e.echo || e.org() == 0 {
			return nil
		}
		return []store.WorkItem{reconcile.Check(e.org(), e.Repository.ID, family, "")}
	}
}
