package rulesuites

import (
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

const suites = "GET /orgs/acme/rulesets/rule-suites"

type world struct {
	*simulator.Sim
	client   *github.Client
	web, api *simulator.Repo
}

// newWorld has the active ruleset `main` and the ruleset `trial` in evaluate. Three pushes have failed the trial.
func newWorld(t *testing.T, now time.Time) world {
	t.Helper()
	sim := simtest.Start(t)
	org := sim.AddOrg("acme", simulator.Enterprise).Install()
	w := world{Sim: sim, web: org.AddRepo("web"), api: org.AddRepo("api")}
	const everywhere = `"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []},
		"repository_name": {"include": ["~ALL"], "exclude": []}}}`
	owner := sim.As(simulator.Owner)
	owner.Post("/orgs/acme/rulesets", `{"name": "main", "enforcement": "active", "rules": [{"type": "deletion"}],`+everywhere)
	owner.Post("/orgs/acme/rulesets", `{"name": "trial", "enforcement": "evaluate",
		"rules": [{"type": "required_signatures"}, {"type": "non_fast_forward"}],`+everywhere)
	host, err := github.ParseURL(sim.URL)
	if err != nil {
		t.Fatal(err)
	}
	app, err := github.NewApp(sim.AppID, sim.PrivateKeyPEM(), github.Options{Host: host})
	if err != nil {
		t.Fatal(err)
	}
	w.client = app.Installation(org.InstallationID())
	w.web.JudgePush(now.Add(-3*day), "early", "main", "required_signatures")
	w.web.JudgePush(now.Add(-3*time.Hour), "dana", "main", "required_signatures", "non_fast_forward")
	w.web.JudgePush(now.Add(-2*time.Hour), "dana", "main")
	w.web.JudgePush(now.Add(-time.Minute), "eli", "main", "required_signatures", "deletion")
	w.api.BypassRules(now.Add(-time.Minute), "dana", "main", "required_signatures", "deletion")
	return w
}

func TestFailedPushesAreCountedOnce(t *testing.T) {
	t.Parallel()
	now := time.Now()
	w, since := newWorld(t, now), now.Add(-2*day)
	var log Log
	want := func(ruleset, text string) {
		t.Helper()
		if err := log.Update(t.Context(), w.client, "acme", since, time.Now()); err != nil {
			t.Fatal(err)
		}
		if got := log.Count(since, ruleset).String(); got != text {
			t.Errorf("%s failed %s\nwant %s", ruleset, got, text)
		}
	}
	want("trial", "3 pushes (by rule: `required_signatures` 3, `non_fast_forward` 1; "+
		"by repository: `web` 2, `api` 1; by person: `dana` 2, `eli` 1)")
	stop := w.Fail(suites+"/*", 100, simulator.Failure{Status: 403})
	want("main", "1 push (by rule: `deletion` 1; by repository: `web` 1; by person: `eli` 1)")
	want("other", "no push")
	stop()
	w.api.JudgePush(time.Now(), "eli", "main", "deletion")
	want("main", "2 pushes (by rule: `deletion` 2; by repository: `api` 1, `web` 1; by person: `eli` 2)")
	since = now.Add(-4 * day)
	want("trial", "4 pushes (by rule: `required_signatures` 4, `non_fast_forward` 1; "+
		"by repository: `web` 3, `api` 1; by person: `dana` 2, `early` 1, `eli` 1)")

	later := time.Now().Add(time.Minute)
	if err := log.Update(t.Context(), w.client, "acme", later, later); err != nil {
		t.Fatal(err)
	}
	if got := log.Count(since, "trial"); got.Pushes != 4 || got.Incomplete != "" {
		t.Errorf("after a caller with a later start, the count is %s", got)
	}
}

func TestAPartialReadIsNeverNone(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fail    string
		status  int
		most    limits
		age     time.Duration
		passing int
		want    string
	}{
		"no permission":    {fail: suites, status: 403, most: limits{9, 9, 9}, age: day, want: "organization_administration: write"},
		"a suite is gone":  {fail: suites + "/*", status: 404, most: limits{9, 9, 9}, age: day, want: "of 3 pushes have not been read"},
		"too many details": {most: limits{9, 1, 9}, age: day, want: "of 2 pushes have not been read"},
		"too many failed":  {most: limits{9, 9, 2}, age: day, want: "not all pushes before"},
		"too many pages":   {most: limits{1, 9, 9}, age: day, passing: 100, want: "not all pushes before"},
		"too long ago":     {most: limits{9, 9, 9}, age: 40 * day, want: "not all pushes before"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			now := time.Now()
			w, since := newWorld(t, now), now.Add(-c.age)
			for range c.passing {
				w.web.JudgePush(now, "dana", "main")
			}
			if c.fail != "" {
				w.Fail(c.fail, 100, simulator.Failure{Status: c.status})
			}
			var log Log
			if log.Count(since, "other").Incomplete == "" {
				t.Error("a log that was never read counts as whole")
			}
			_ = log.update(t.Context(), w.client, "acme", since, now, c.most)
			if got := log.Count(since, "other").String(); !strings.HasPrefix(got, "an unknown number") || !strings.Contains(got, c.want) {
				t.Errorf("it failed %s, want %q", got, c.want)
			}
		})
	}
}

func TestPushesThatGitHubDoesNotShowStarveNoOthers(t *testing.T) {
	t.Parallel()
	now := time.Now()
	w, since := newWorld(t, now), now.Add(-day)
	var log Log
	update := func(after time.Duration, details, want int) {
		t.Helper()
		if err := log.update(t.Context(), w.client, "acme", since, now.Add(after), limits{9, details, 9}); err != nil {
			t.Fatal(err)
		}
		if got := log.Count(since, "trial"); got.Pushes != want || (got.Incomplete == "") != (want == 3) {
			t.Fatalf("after %s it failed %s, want %d of 3", after, got, want)
		}
	}
	stop := w.Fail(suites+"/*", simulator.Always, simulator.Failure{Status: 404})
	update(0, 2, 0)
	update(10*time.Minute, 1, 0)
	if oldest := log.Pushes[2]; oldest.MissedAt.IsZero() {
		t.Errorf("%+v was never asked for", oldest)
	}
	stop()
	update(20*time.Minute, 9, 2)
	update(2*time.Hour, 9, 3)
}
