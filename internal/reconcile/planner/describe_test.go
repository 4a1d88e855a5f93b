package planner

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

func TestADescriptionFitsExactlyTheRepositories(t *testing.T) {
	var repos []control.Repo
	for id, tier := range []string{"gold", "gold", "gold", "iron", "iron", "tin", "tin", "", "", "sandbox", "sandbox", "gold"} {
		repo := control.Repo{ID: int64(id), Name: fmt.Sprint("r", id), Visibility: "private", Archived: id == 11}
		if tier != "" {
			repo.Properties = map[string][]string{"tier": {tier}}
		}
		if id == 0 || id == 7 {
			repo.Topics = []string{"go"}
		}
		repos = append(repos, repo)
	}
	describe := Describer(repos)
	for _, c := range []struct {
		ids  []int64
		want string
	}{
		{[]int64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}, "all"},
		{[]int64{0, 1, 2, 3, 4, 5, 6, 7, 8}, "all but tier=sandbox"},
		{[]int64{0, 1, 2}, "all with tier=gold"},
		{[]int64{0, 1, 2, 3, 4}, "all with tier=gold or iron"},
		{[]int64{0, 7}, "all with topic=go"},
		{[]int64{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, "all but r10"},
		{[]int64{0, 1}, ""},
		{[]int64{0, 1, 2, 8}, ""},
		{[]int64{0, 1, 2, 11}, ""},
	} {
		var places []plan.Place
		for _, id := range c.ids {
			places = append(places, plan.Place{RepoID: id})
		}
		if got := describe(places); got != c.want {
			t.Errorf("%v: got %q, want %q", c.ids, got, c.want)
		}
	}
}
