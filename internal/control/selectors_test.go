package control

import (
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestSelectingByForkAndTeams(t *testing.T) {
	type selector = policy.Selector
	repo := Repo{ID: 7, Name: "web", Fork: true, Teams: Teams{
		"has": {IDs: []int64{3, 7}}, "lacks": {IDs: []int64{3, 8}}, "failed": {Failure: "No answer."},
	}}
	for name, c := range map[string]struct {
		selector        selector
		picked, unknown bool
	}{
		"forks":                         {selector: selector{Fork: new(true)}, picked: true},
		"no forks":                      {selector: selector{Fork: new(false)}},
		"any team, in any letter case":  {selector: selector{Teams: []string{"lacks", "HAS"}}, picked: true},
		"another team":                  {selector: selector{Teams: []string{"lacks"}}},
		"no team":                       {selector: selector{Teams: []string{}}},
		"a failed read":                 {selector: selector{Teams: []string{"lacks", "failed"}}, unknown: true},
		"a team that was never read":    {selector: selector{Teams: []string{"new"}}, unknown: true},
		"a failed read beside a grant":  {selector: selector{Teams: []string{"failed", "has"}}, picked: true},
		"a failed read of no relevance": {selector: selector{Teams: []string{"failed"}, Exclude: []string{"web"}}},
	} {
		if picked, err := repo.In(&c.selector); picked != c.picked || (err != nil) != c.unknown || c.selector.IsAll() {
			t.Errorf("%s: got %v and %v", name, picked, err)
		}
	}
}

func TestTeamsAreFoundInEverySelectorOfASpec(t *testing.T) {
	spec := `{"repos":{"teams":["Web","api"]},"peers":[{"repos":{"teams":["web","ops"]}}],"teams":["no-selector"]}`
	if got := SelectedTeams([]byte(spec)); !slices.Equal(got, []string{"api", "ops", "web"}) {
		t.Errorf("got %v", got)
	}
}

func TestANarrowerSelectionIsWarnedOf(t *testing.T) {
	forks, others := policy.Selector{Fork: new(true)}, policy.Selector{Fork: new(false)}
	one, two := policy.Selector{Teams: []string{"a"}}, policy.Selector{Teams: []string{"a", "b"}}
	for i, c := range []struct {
		before, after policy.Selector
		want          string
	}{
		{after: others, want: "repos.fork"}, {forks, others, "repos.fork"}, {before: forks}, {others, others, ""},
		{after: one, want: "repos.teams"}, {two, one, "repos.teams"}, {one, two, ""},
	} {
		got := strings.Join(Relaxed(policy.Check{Repos: &c.before}, policy.Check{Repos: &c.after}, nil), "")
		if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("case %d: got %q, want %q", i, got, c.want)
		}
	}
}
