package file

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
)

// mostListedCommits is how many commits a push's payload has at most.
const mostListedCommits = 2048

type push struct {
	Ref             string
	Created, Forced bool
	Commits         []struct{ Added, Modified, Removed []string }
	Repository      struct {
		DefaultBranch string `json:"default_branch"`
	}
}

func (p push) touches(path string) bool {
	for _, commit := range p.Commits {
		changed := slices.Concat(commit.Added, commit.Modified, commit.Removed)
		if slices.ContainsFunc(placesOf(path), func(place string) bool { return slices.Contains(changed, place) }) {
			return true
		}
	}
	return false
}

// routePush passes over the pushes that touch none of the files, which are nearly all. A trigger that names the path has
// the sender blamed for what is then amiss with it.
func routePush(_ string, payload []byte, specs []json.RawMessage) (triggers []control.Trigger, err error) {
	var p push
	if err := json.Unmarshal(payload, &p); err != nil {
		return nil, err
	}
	if strings.HasPrefix(p.Ref, "refs/heads/"+branchPrefix) {
		return []control.Trigger{{}}, nil
	}
	if p.Ref != "refs/heads/"+p.Repository.DefaultBranch {
		return nil, nil
	}
	for _, raw := range specs {
		var spec struct{ Path string }
		if json.Unmarshal(raw, &spec) == nil && p.touches(spec.Path) {
			triggers = append(triggers, control.Trigger{Resource: spec.Path})
		}
	}
	mayHideChanges := p.Created || p.Forced || len(p.Commits) >= mostListedCommits
	if len(triggers) == 0 && mayHideChanges {
		return []control.Trigger{{}}, nil
	}
	return triggers, nil
}

func routePull(action string, payload []byte, _ []json.RawMessage) ([]control.Trigger, error) {
	var event struct {
		Pull struct{ Head struct{ Ref string } } `json:"pull_request"`
	}
	err := json.Unmarshal(payload, &event)
	if !strings.HasPrefix(event.Pull.Head.Ref, branchPrefix) || !slices.Contains([]string{"closed", "reopened", "edited"}, action) {
		return nil, err
	}
	return []control.Trigger{{}}, err
}
