package policy

import (
	"slices"
	"strings"
)

// Selector picks repositories. All its keys must hold; within a list, any entry. A nil Selector picks all.
//
// A list that is nil is not stated. An Include, Visibility, Topics or Teams that is empty but not nil picks nothing.
type Selector struct {
	Include    []string `json:"include,omitzero"` // globs on the name
	Exclude    []string `json:"exclude,omitempty"`
	Visibility []string `json:"visibility,omitzero"` // public, private, internal
	Topics     []string `json:"topics,omitzero"`
	// Properties needs every named custom property to have one of the listed values.
	Properties map[string][]string `json:"properties,omitempty"`
	// ExcludeProperties leaves a repository out when any named property has one of the listed values.
	ExcludeProperties map[string][]string `json:"exclude_properties,omitempty"`
	// Fork picks only forks if it is true, and leaves them out if it is false.
	Fork *bool `json:"fork,omitempty"`
	// Teams has the slugs of teams, of which one must have a grant of its own on the repository.
	Teams []string `json:"teams,omitzero"`
}

// Repo is what a [Selector] needs to know about a repository.
type Repo struct {
	Name       string
	Visibility string
	Topics     []string
	Properties map[string][]string
	Fork       bool
	Teams      []string
}

// Matches reports whether s picks the repository. Letter case never matters.
func (s *Selector) Matches(repo Repo) bool {
	if s == nil {
		return true
	}
	for name, values := range s.Properties {
		if !repo.hasProperty(name, values) {
			return false
		}
	}
	for name, values := range s.ExcludeProperties {
		if repo.hasProperty(name, values) {
			return false
		}
	}
	return (s.Include == nil || matchAny(s.Include, repo.Name)) && !matchAny(s.Exclude, repo.Name) &&
		(s.Visibility == nil || containsFold(s.Visibility, repo.Visibility)) &&
		(s.Topics == nil || overlap(s.Topics, repo.Topics)) &&
		(s.Fork == nil || *s.Fork == repo.Fork) && (s.Teams == nil || overlap(s.Teams, repo.Teams))
}

// IsAll reports whether s picks every repository, whatever its facts.
func (s *Selector) IsAll() bool {
	return s == nil || (s.Include == nil || slices.Contains(s.Include, "*")) && len(s.Exclude) == 0 &&
		s.Visibility == nil && s.Topics == nil && len(s.Properties) == 0 && len(s.ExcludeProperties) == 0 &&
		s.Fork == nil && s.Teams == nil
}

func (r Repo) hasProperty(name string, wanted []string) bool {
	for key, values := range r.Properties {
		if strings.EqualFold(key, name) && overlap(wanted, values) {
			return true
		}
	}
	return false
}

// MatchGlob reports whether the whole of name fits pattern, in any letter case. A * stands for any run of characters
// and a ? for one. Every other character, the dot included, stands for itself.
func MatchGlob(pattern, name string) bool {
	want, have := []rune(strings.ToLower(pattern)), []rune(strings.ToLower(name))
	// On a mismatch only the latest star needs to take one more character, so no pattern can make this slow.
	w, h, star, starEnd := 0, 0, -1, 0
	for h < len(have) {
		switch {
		case w < len(want) && want[w] == '*':
			star, starEnd = w, h
			w++
		case w < len(want) && (want[w] == '?' || want[w] == have[h]):
			w++
			h++
		case star >= 0:
			starEnd++
			w, h = star+1, starEnd
		default:
			return false
		}
	}
	return strings.Trim(string(want[w:]), "*") == ""
}

func isGlob(pattern string) bool { return strings.ContainsAny(pattern, "*?") }

func matchAny(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool { return MatchGlob(pattern, name) })
}

func containsFold(list []string, text string) bool {
	return slices.ContainsFunc(list, func(entry string) bool { return strings.EqualFold(entry, text) })
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(entry string) bool { return containsFold(b, entry) })
}
