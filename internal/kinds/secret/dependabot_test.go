package secret

import (
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestDependabotTakesASelectionOnEveryVersion(t *testing.T) {
	for _, version := range []string{"", "3.17.0"} {
		t.Run(version, func(t *testing.T) {
			b, web, api := setUp(t, keys("for: dependabot, repos: {include: [web]}"))
			b.Sim.Configure(func(o *simulator.Options) { o.Version = version })
			want := func(ids ...int64) {
				t.Helper()
				b.Converge()
				if got := b.Org.Values()["dependabot/secrets/TOKEN"]; got.Text != "first value" || !slices.Equal(got.RepoIDs, ids) {
					t.Errorf("got %+v, want the value in %v", got, ids)
				}
			}
			want(web.ID)
			b.Amend(keys("for: dependabot, repos: {include: [web, api]}"))
			want(web.ID, api.ID)
		})
	}
}
