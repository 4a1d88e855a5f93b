package revision

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestWhichPolicyComesIntoForce(t *testing.T) {
	must := func(t *testing.T, err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	load := func(org string) *policy.Policy {
		text := "version: 1\nmode: report\norgs: [" + org + "]\n"
		p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(text)}, "plumbline.yml")
		must(t, problems.Err())
		return p
	}
	older, newer, third := load("older"), load("newer"), load("third")

	// Revision 1 is the older policy and revision 2 the newer. Only the updated process has had both on its disk.
	const updated, stale, started = 0, 1, 2
	for name, c := range map[string]struct {
		process int
		loaded  LoadedPolicy
		number  int64
		want    *policy.Policy
	}{
		"an unchanged policy":              {updated, LoadedPolicy{Policy: newer}, 2, newer},
		"insisting on an unchanged policy": {updated, LoadedPolicy{Policy: newer, Insist: true}, 2, newer},
		"a replica that catches up":        {stale, LoadedPolicy{Policy: newer}, 2, newer},
		"a replica with the older policy":  {stale, LoadedPolicy{Policy: older}, 2, newer},
		"one that starts with it":          {started, LoadedPolicy{Policy: older}, 2, newer},
		"one that insists on it":           {stale, LoadedPolicy{Policy: older, Insist: true}, 3, older},
		"a source with nothing later":      {stale, LoadedPolicy{Policy: older, Newest: true}, 3, older},
		"one that sees it change back":     {updated, LoadedPolicy{Policy: older}, 3, older},
		"a policy that no revision had":    {stale, LoadedPolicy{Policy: third}, 3, third},
		"no policy":                        {stale, LoadedPolicy{Insist: true}, 2, newer},
	} {
		t.Run(name, func(t *testing.T) {
			s, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
			must(t, err)
			t.Cleanup(func() { must(t, s.Close()) })
			var managers [3]*Manager
			for i := range managers {
				managers[i], err = NewManager(t.Context(), s, zerolog.Nop(), time.Minute, nil)
				must(t, err)
			}
			publish := func(process int, loaded LoadedPolicy) store.Revision {
				rev, err := managers[process].Publish(t.Context(), loaded)
				must(t, err)
				return rev
			}
			publish(updated, LoadedPolicy{Policy: older})
			publish(stale, LoadedPolicy{Policy: older})
			publish(updated, LoadedPolicy{Policy: newer})

			returned := publish(c.process, c.loaded)
			head, inForce, err := managers[started].Policy(t.Context())
			must(t, err)
			if returned.Number != c.number || head.Number != c.number {
				t.Errorf("revision %d was returned and %d is stored, want %d", returned.Number, head.Number, c.number)
			}
			if got, want := inForce.Files["plumbline.yml"], c.want.Files["plumbline.yml"]; string(got) != string(want) {
				t.Errorf("got the policy %q, want %q", got, want)
			}
		})
	}
}
