package policy

import "testing"

func TestASelectorSaysWhyItPicksARepositoryOrNot(t *testing.T) {
	web := Repo{
		Name: "svc-web", Visibility: "private", Topics: []string{"go"}, Teams: []string{"payments"},
		Properties: map[string][]string{"Tier": {"production"}},
	}
	tier := func(values ...string) map[string][]string { return map[string][]string{"tier": values} }
	for _, c := range []struct {
		selector *Selector
		picks    bool
		want     string
	}{
		{nil, true, "the control applies to all repositories"},
		{&Selector{Properties: tier("staging", "production")}, true, "tier is production"},
		{&Selector{Properties: tier("sandbox")}, false, "tier is production"},
		{&Selector{Properties: map[string][]string{"pci": {"true"}}}, false, "pci is not set"},
		{&Selector{ExcludeProperties: tier("production")}, false, "tier is production, which is excluded"},
		{&Selector{ExcludeProperties: tier("sandbox", "lab")}, true, "tier is not sandbox or lab"},
		{&Selector{Include: []string{"app", "svc-*"}, Fork: new(false)}, true, "its name matches svc-* and it is not a fork"},
		{&Selector{Include: []string{"a", "b", "c", "d", "e"}}, false, "its name does not match a, b, c or any other in the list"},
		{&Selector{Include: []string{"*"}, Exclude: []string{"*-web"}}, false, "its name is excluded by *-web"},
		{&Selector{Exclude: []string{"old-*"}}, true, "its name is not excluded"},
		{&Selector{Include: []string{}}, false, "the selector has an empty list, which picks nothing"},
		{&Selector{Properties: tier("production"), Visibility: []string{"public"}, Topics: []string{"java"}}, false,
			"it is private and it lacks the topic java"},
		{&Selector{Topics: []string{"go"}, Teams: []string{"payments"}}, true,
			"it has the topic go and it is granted to the team payments"},
		{&Selector{Teams: []string{"infra"}}, false, "it is not granted to the team infra"},
	} {
		if got := c.selector.Reason(web); got != c.want || c.selector.Matches(web) != c.picks {
			t.Errorf("%+v: got %q (%t), want %q (%t)", c.selector, got, c.selector.Matches(web), c.want, c.picks)
		}
	}
}
