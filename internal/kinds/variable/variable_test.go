package variable

import (
	"fmt"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/controltest"
)

const orgList = "/orgs/acme/actions/variables"

func TestANewValueKeepsTheSelection(t *testing.T) {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, "variables: [{name: region, value: 1.10, repos: {include: [web]}}]"))
	repos := b.AddRepos("web", "api")
	b.Converge()
	b.Amend("variables: [{name: region, value: ' two ', repos: {include: [web]}}]")
	b.ExpectDiffs(b.RoundTrip(), "value: 1.10 →  two ")
	result := b.Converge()
	if got := b.Org.Values()["actions/variables/REGION"]; got.Text != " two " || !slices.Equal(got.RepoIDs, []int64{repos[0].ID}) {
		t.Errorf("got %+v", got)
	}
	if !result.Reach(repos[0]) || result.Reach(repos[1]) {
		t.Error("the new value must count for web alone")
	}
	b.Amend("variables: [{name: region, value: ' two ', visibility: all}]")
	b.RoundTrip()
}

func TestEntriesShareTheReadOfAllPages(t *testing.T) {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, "variables: [{name: V30, value: x}]"))
	for i := range 31 {
		b.Sim.As("ann").Post(orgList, fmt.Sprintf(`{"name": "v%d", "value": "x", "visibility": "private"}`, i))
	}
	b.ExpectDiffs(b.Compare())
	b.ExpectRequests(2)
}

func TestAVariableThatMovesIsDeletedWhereItWas(t *testing.T) {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, "variables: [{name: A, value: x, level: repo}]"))
	web := b.Org.AddRepo("web")
	b.Grant("environments", "write")
	b.EnterRepo(web)
	b.Converge()
	b.Amend("variables: [{name: A, value: x, environment: eu/live}]")
	b.ExpectRefusal(b.Compare().Changes[0], `no environment "eu/live"`)
	b.Sim.As("ann").Put(web.Path()+"/environments/eu%2Flive", "{}")
	b.Converge()
	if got := web.Values(); len(got) != 1 || got["environments/eu/live/variables/A"].Text != "x" {
		t.Errorf("got %+v", got)
	}
	b.Input.Removed = true
	b.RoundTrip()
}

func TestUnmanagedGoesByLevel(t *testing.T) {
	t.Parallel()
	b := controltest.New(t, Unmanaged(), controltest.Policy(t,
		"unmanaged: {variables: report}\nvariables: [{name: A, value: x}, {name: B, value: x, level: repo}]"))
	web := b.Org.AddRepo("web")
	for _, name := range []string{"A", "B"} {
		for _, list := range []string{orgList, web.Path() + "/actions/variables"} {
			b.Sim.As("ann").Post(list, `{"name": "`+name+`", "value": "x", "visibility": "all"}`)
		}
	}
	b.Expect(`drifted: "B" is not in the policy`)
	b.EnterRepo(web)
	b.Expect(`drifted: "A" is not in the policy`)
	b.ExpectRequests(2)
}
