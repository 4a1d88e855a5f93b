package revision

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestWhatEndsARollback(t *testing.T) {
	load := func(org string) LoadedPolicy {
		text := "version: 1\norgs: [" + org + "]\n" +
			"registries: [{name: npm, registry_type: npm_registry, secret: NPM, url: 'https://npm.example', visibility: all}]\n"
		p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(text)}, "plumbline.yml")
		if p == nil {
			t.Fatal(problems.Err())
		}
		return LoadedPolicy{Policy: p}
	}
	good, bad, fixed := load("good"), load("bad"), load("fixed")

	// Only the updated process has had the bad text.
	const updated, lagging = 0, 1
	for name, c := range map[string]struct {
		process int
		loads   []LoadedPolicy
		want    LoadedPolicy
		says    bool
	}{
		"the next poll":              {updated, []LoadedPolicy{bad}, good, true},
		"a restart, or apply":        {updated, []LoadedPolicy{{Policy: bad.Policy, Insist: true}}, good, true},
		"the repository's tip":       {updated, []LoadedPolicy{{Policy: bad.Policy, Newest: true}}, good, true},
		"a replica that gets it":     {lagging, []LoadedPolicy{good, bad}, good, true},
		"a fix":                      {updated, []LoadedPolicy{fixed}, fixed, false},
		"a revert":                   {updated, []LoadedPolicy{good}, good, false},
		"a revert, and the edit too": {updated, []LoadedPolicy{good, bad}, bad, false},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			must := func(err error) {
				t.Helper()
				if err != nil {
					t.Fatal(err)
				}
			}
			s, err := store.Open(ctx, filepath.Join(t.TempDir(), "plumbline.db"))
			must(err)
			defer s.Close()
			var processes [2]*Manager
			publish := func(process int, loaded LoadedPolicy) store.Revision {
				head, err := processes[process].Publish(ctx, loaded)
				must(err)
				return head
			}
			for i := range processes {
				processes[i], err = NewManager(ctx, s, zerolog.Nop(), time.Minute, func(context.Context, *store.Tx) error { return nil })
				must(err)
				processes[i].SetSecrets(map[string]string{"NPM": "old"})
				publish(i, good)
			}
			m := processes[updated]
			publish(updated, bad)
			m.SetSecrets(map[string]string{"NPM": "rotated"})
			rotated := publish(updated, bad)

			// The second time changes nothing.
			for range 2 {
				earlier, err := m.Earlier(ctx, s.Queries)
				must(err)
				must(s.Update(ctx, func(tx *store.Tx) error { return m.TakeBack(ctx, tx, earlier, "ann") }))
			}
			head, err := s.Head(ctx)
			must(err)
			if head.Number != 4 || head.Digest != good.Digest() || head.Fingerprints["NPM"] != rotated.Fingerprints["NPM"] {
				t.Fatalf("after the rollback: %+v", head)
			}
			for _, loaded := range c.loads {
				head = publish(c.process, loaded)
			}
			if head.Digest != c.want.Digest() || (head.RollbackNotice() != "") != c.says {
				t.Errorf("in the end: %+v, with the notice %q", head, head.RollbackNotice())
			}
		})
	}
}
