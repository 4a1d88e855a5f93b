package inventory

import (
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestNoneOfATeamsRepositoriesSlipsBetweenTwoPages(t *testing.T) {
	t.Parallel()
	sim := simtest.Start(t, simulator.Options{})
	acme := sim.AddOrg("acme", simulator.Team).Install()
	repos := acme.AddRepos("r", 102)
	var want []int64
	for _, repo := range repos {
		want = append(want, repo.AddTeam("ops", "read").ID)
	}
	var once sync.Once
	sim.Intercept(func(r simulator.Request) *simulator.Failure {
		if strings.Contains(r.Query, "page=2") {
			once.Do(repos[50].Delete)
		}
		return nil
	})
	host := github.Host{Web: sim.URL, API: sim.APIURL, Server: true}
	var org store.Org
	org.ID, org.Login = acme.ID, "acme"
	reader := RepoReader{org, github.NewTokenClient(acme.InstallationToken(), github.Options{Host: host})}
	got, err := reader.TeamRepos(t.Context(), "ops")
	if want = slices.Delete(want, 50, 51); err != nil || !slices.Equal(got, want) {
		t.Errorf("got %d repositories (%v), want %d", len(got), err, len(want))
	}
}
