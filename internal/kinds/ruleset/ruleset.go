// Package ruleset keeps the policy's rulesets in force, on the organization or on each repository,
// and finds the rulesets that the policy does not declare.
package ruleset

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

const family = "ruleset"

// Driver returns the kind of the controls ruleset/NAME.
func Driver() control.Driver { return control.Drive(kind{}) }

type (
	kind       struct{}
	input      = control.Input[policy.Ruleset, memory]
	diffResult = control.Result[memory]
	applied    = control.Applied[memory, state]
)

// memory is what a ruleset control remembers about the org, or about one repository.
type memory struct {
	// Level is where the ruleset belongs, and IDs what its names stand for. Only the org has them.
	Level policy.Level `json:"level,omitempty"`
	IDs   directory    `json:"ids,omitempty"`
	// Renames are the notes on names that have changed, kept for the passes that ask GitHub for no name.
	Renames []string `json:"renames,omitempty"`

	// Selection identifies the selector under which this repository, or the org's Listed ones, got the
	// ruleset. A repository that the same selector no longer picks has left by itself.
	Selection string  `json:"selection,omitempty"`
	Listed    []int64 `json:"listed,omitempty"`
	// Departed lists those that have so left, and still have the ruleset. Their hold outlasts the selector.
	Departed []int64 `json:"departed,omitempty"`

	// ExactNames is set once the org's ruleset may name repositories beside its patterns. The first release did not do that.
	ExactNames bool `json:"exact_names,omitempty"`

	// Lifted lists the repositories that waivers took out of an org's ruleset.
	Lifted []waiver `json:"lifted,omitempty"`
	// Suspended is the enforcement that a repository's ruleset had before a waiver disabled it.
	Suspended string `json:"suspended,omitempty"`
	// Withheld has the rules that waivers took out of a repository's ruleset.
	Withheld []policy.Rule `json:"withheld,omitempty"`
	// Remainders lists those that an org's ruleset has, or is about to get.
	Remainders []remainder `json:"remainders,omitempty"`

	// Dropped lists the parameters that GitHub accepted and did not keep.
	Dropped []parameter `json:"dropped,omitempty"`
	// Verified is set while a repository's ruleset needs no change.
	Verified *verified `json:"verified,omitempty"`
}

// state is what Diff needs from GitHub.
type state struct {
	// level is where the ruleset belongs, and wanted whether that is this place.
	level  policy.Level
	wanted bool
	ids    directory
	// renames and unresolved are as in a resolution.
	renames    []string
	unresolved string
	// repos are the org's repositories and selected the ids of those that the policy picks. Both are
	// empty unless the org's ruleset must list ids.
	repos    []control.Repo
	selected []int64
	// allNames has every repository's name if the org's ruleset selects by patterns, and unlisted is set if they are not known.
	allNames []string
	unlisted bool
	// unliftable says why a waiver cannot lift the org's ruleset, if it cannot.
	unliftable string
	// departed is set in a repository that left the selection by itself.
	departed bool

	// current is the ruleset that the control owns or would adopt, and rival another that has its name.
	current *stored
	rival   int64
	// remainders are those of the org's ruleset, and namesakes the names of other rulesets that look like one.
	remainders []remainder
	namesakes  []string
	// verified is set if current comes from a batch, and was completed from this.
	verified *verified
}

func (kind) Declared(org *policy.Org) []control.Declared[policy.Ruleset] {
	var all []control.Declared[policy.Ruleset]
	for _, spec := range org.Rulesets {
		all = append(all, control.Declared[policy.Ruleset]{
			ID: idOf(spec), Mode: spec.Mode, Spec: spec, Needs: needs(spec), Warnings: specWarnings(spec),
		})
	}
	return all
}

func idOf(spec policy.Ruleset) string { return family + "/" + spec.Name }

func needs(spec policy.Ruleset) map[string]string {
	permissions := map[string]string{}
	if spec.Repos != nil {
		// GitHub itself matches custom properties, so only the teams call for a permission.
		control.WithSelector(permissions, &policy.Selector{Teams: spec.Repos.Teams})
	}
	level := fixedLevel(spec)
	if level != policy.LevelRepo {
		permissions["organization_administration"] = "write" // even to read
	}
	if level != policy.LevelOrg {
		permissions["administration"] = "write"
	}
	for _, n := range namesIn(spec) {
		switch n.kind {
		case team:
			permissions["members"] = "read"
		case role:
			permissions["organization_custom_roles"] = "read"
		case app:
			if level == policy.LevelRepo {
				permissions["organization_administration"] = "read" // to find a private one
			}
		case user, repository:
		}
	}
	return permissions
}

// fixedLevel returns the level that the policy settles, or auto if the org's plan decides.
func fixedLevel(spec policy.Ruleset) policy.Level {
	switch {
	case spec.Level == policy.LevelOrg || spec.Level == policy.LevelRepo:
		return spec.Level
	case spec.Target == rulespec.Repository:
		return policy.LevelOrg
	case slices.ContainsFunc(spec.Rules, repoOnly):
		return policy.LevelRepo
	}
	return policy.LevelAuto
}

func repoOnly(rule policy.Rule) bool {
	known, _ := rulespec.Lookup(rule.Type)
	return known.RepoOnly
}

// selectionOf identifies the part of a ruleset that selects repositories.
func selectionOf(spec policy.Ruleset) string {
	return control.Fingerprint([]any{spec.Repos, coverageIn(spec.Conditions)})
}

// isArchived reports whether the place is an archived repository, which takes no writes.
func isArchived(s control.Target) bool { return s.Repo != nil && s.Repo.Archived }
