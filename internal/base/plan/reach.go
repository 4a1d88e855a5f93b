package plan

import (
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// Reach says which repositories a change to an org bears on.
type Reach struct {
	Repos int `json:"repos"`
	// Uncounted is set if the org's repositories could not all be seen.
	Uncounted bool `json:"uncounted,omitempty"`
	// Gain names the repositories that come under the control, and Lose those that cease to be under it.
	Gain []string `json:"gain,omitempty"`
	Lose []string `json:"lose,omitempty"`
}

// describeReach words the reach of a change that one or more orgs share, and names up to limit repositories in each list.
func describeReach(changes []Change, limit int, name func(Place) string) string {
	var repos, counted, uncounted int
	var gain, lose []string
	for _, c := range changes {
		if c.Reach == nil {
			continue
		}
		if c.Reach.Uncounted {
			uncounted++
			continue
		}
		counted++
		repos += c.Reach.Repos
		for _, repo := range c.Reach.Gain {
			gain = append(gain, name(Place{Org: c.Org, Repo: repo}))
		}
		for _, repo := range c.Reach.Lose {
			lose = append(lose, name(Place{Org: c.Org, Repo: repo}))
		}
	}
	var said []string
	if counted > 0 {
		said = append(said, "Reaches "+prose.Count(repos, "repository")+".")
	}
	if uncounted > 0 {
		said = append(said, "The repositories that it reaches in "+prose.Count(uncounted, "organization")+" could not be counted.")
	}
	if len(lose) > 0 {
		said = append(said, fmt.Sprintf("Losing it: %s.", prose.List(lose, limit)))
	}
	if len(gain) > 0 {
		said = append(said, fmt.Sprintf("Gaining it: %s.", prose.List(gain, limit)))
	}
	return strings.Join(said, " ")
}
