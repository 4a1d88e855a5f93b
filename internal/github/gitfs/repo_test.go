package gitfs

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

func TestTheTipIsNeverThatOfARepositoryWhichTookTheName(t *testing.T) {
	sim := simtest.Start(t)
	acme := sim.AddOrg("acme", simulator.Team).Install()
	original := acme.AddRepo("policy")
	commit := original.Push(map[string]string{"plumbline.yml": "version: 1"})
	host := github.Host{Web: sim.URL, API: sim.APIURL, Server: true}
	repo, err := Find(t.Context(), github.NewTokenClient(acme.InstallationToken(), github.Options{Host: host}), "acme", "policy", 0)
	if err != nil {
		t.Fatal(err)
	}
	if tip, err := repo.Tip(t.Context()); tip != commit {
		t.Errorf("got %q, %v, want %s", tip, err, commit)
	}
	original.Delete()
	acme.AddRepo("policy").Push(map[string]string{"plumbline.yml": "version: 2"})
	if tip, err := repo.Tip(t.Context()); err == nil {
		t.Errorf("got the commit %s of another repository", tip)
	}
}
