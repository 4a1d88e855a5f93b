package evidence

import (
	"slices"
	"strings"
	"sync"

	"github.com/plumbline-app/plumbline/internal/control"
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
func cover(kinds []control.Driver, controls []Control, list func() ([]control.Repo, error)) {
	list = sync.OnceValues(list)
	for i := range controls {
		c := &controls[i]
		kind, known := control.KindOf(kinds, c.ID)
		if !known {
			continue
		}
		c.Enforcement, c.MayBypass = kind.Enforcement(c.version.Spec)
		if picks := kind.Selection(c.version.Spec); picks != nil {
			coverage, err := sortRepos(list, picks)
			if err != nil {
				coverage = Coverage{Unknown: err.Error()}
			}
			c.Repos = &coverage
		}
	}
}

func sortRepos(list func() ([]control.Repo, error), picks func(control.Repo) (bool, error)) (Coverage, error) {
	repos, err := list()
	c := Coverage{Covered: []string{}, Excluded: []string{}}
	byName := func(a, b control.Repo) int { return strings.Compare(a.Name, b.Name) }
	for _, repo := range slices.SortedFunc(slices.Values(repos), byName) {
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
