package evidence

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/policy"
)

// Coverage sorts an org's repositories, as they are now, by a control's selection.
type Coverage struct {
	Covered  []string `json:"covered"`
	Excluded []string `json:"excluded"`
	// Archived ones are selected, and never written to.
	Archived []string `json:"archived,omitempty"`
	// Unknown says why the lists could not be made.
	Unknown string `json:"unknown,omitempty"`
}

// cover fills in what each control's specification says. The repositories are listed only if one needs them.
func cover(controls []Control, list func() ([]control.Repo, error)) {
	list = sync.OnceValues(list)
	for i := range controls {
		c := &controls[i]
		if picks := c.readSpec(); picks != nil {
			coverage, err := sortRepos(list, picks)
			if err != nil {
				coverage = Coverage{Unknown: err.Error()}
			}
			c.Repos = &coverage
		}
	}
}

// readSpec returns the control's selection, or nil if it has none.
func (c *Control) readSpec() (picks func(control.Repo) (bool, error)) {
	var spec struct {
		policy.Ruleset
		Each string `json:"each"`
	}
	// Every kind has its selector under the key that a ruleset has, and its other keys do not matter here.
	_ = json.Unmarshal(c.version.Spec, &spec)
	kind, _, _ := strings.Cut(c.ID, "/")
	if kind == "ruleset" {
		c.Enforcement, c.MayBypass = spec.Enforcement, []string{}
		for _, actor := range spec.BypassActors {
			c.MayBypass = append(c.MayBypass, nameOf(actor)+" ("+cmp.Or(actor.BypassMode, "always")+")")
		}
		return func(repo control.Repo) (bool, error) { return ruleset.Picks(spec.Ruleset, repo) }
	}
	perRepo := spec.Each == "repository" || slices.Contains([]string{"oidc", "repository", "code_security", "attestations"}, kind)
	// The selection of `actions` says who may run workflows: it exempts nobody.
	if spec.Repos == nil && !perRepo || kind == "actions" {
		return nil
	}
	return func(repo control.Repo) (bool, error) { return repo.In(spec.Repos) }
}

func nameOf(actor policy.BypassActor) string {
	switch {
	case actor.Team != "":
		return "team " + actor.Team
	case actor.App != "":
		return "app " + actor.App
	case actor.User != "":
		return "user " + actor.User
	case actor.Role != "":
		return "role " + actor.Role
	case actor.ActorID != 0:
		return fmt.Sprintf("%s %d", actor.ActorType, actor.ActorID)
	}
	return actor.ActorType
}

func sortRepos(list func() ([]control.Repo, error), picks func(control.Repo) (bool, error)) (Coverage, error) {
	repos, err := list()
	c := Coverage{Covered: []string{}, Excluded: []string{}}
	for _, repo := range slices.SortedFunc(slices.Values(repos), func(a, b control.Repo) int { return strings.Compare(a.Name, b.Name) }) {
		switch picked, err := picks(repo); {
		case err != nil:
			return c, err
		case !picked:
			c.Excluded = append(c.Excluded, repo.Name)
		case repo.Archived:
			c.Archived = append(c.Archived, repo.Name)
		default:
			c.Covered = append(c.Covered, repo.Name)
		}
	}
	return c, err
}
