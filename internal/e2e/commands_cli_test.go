package e2e

import (
	"sync"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestOperatorMakesExceptionsWithoutAServer(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		d := newDesk(w, simulator.Team)
		d.Policy(deskPolicy + "mode: enforce\n" + deskRuleset)
		d.Converge()
		created := d.lastChange()
		d.Run("waive", "ruleset/mian", "--for", "1h", "--because", "x").Want(1, "Did you mean `ruleset/main`?")
		d.Run("waive", "ruleset/main", "--repo", "nope", "--for", "1h", "--because", "x").Want(1, `no repository called "nope"`)
		d.Run("waive", "ruleset/main", "--repo", "", "--for", "1h", "--because", "x").Want(1, "no repository")
		d.Run("waive", "ruleset/main", "--for", "1y", "--because", "x").Want(1, "not a duration")
		d.Run("pause", "--org", "nope").Want(1, `"nope"`)
		d.Run("pause", "--org", "").Want(1, "--org")

		d.Run("waive", "ruleset/main", "--repo", "acme/web", "--for", "1h", "--because", "hotfix").Want(0, "W1 is in force")
		if d.protects(d.web) || !d.protects(d.site) {
			t.Errorf("web is protected by %v, and site by %v", d.web.ProtectedBy("main"), d.site.ProtectedBy("main"))
		}
		d.Run("undo", d.lastChange()).Want(1, "started or ended a waiver")
		d.Run("unwaive", "w1").Want(0, "W1 has ended")
		d.Run("unwaive", "w1").Want(1, "no open waiver")
		if !d.protects(d.web) {
			t.Error("the ruleset is not back")
		}

		d.Run("undo", created, "--org", "ACME").Want(0, "is undone")
		d.Apply()
		if d.acme.Ruleset("main").ID != 0 {
			t.Error("the undone ruleset is there")
		}
		d.Run("resume").Want(0, "acme: resumed")
		d.Converge()
	})
}

func TestPauseStopsABusyServerAtOnce(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t).Set("CONCURRENCY", "1"), simulator.Team)
	d.acme.AddRepos("service", 10)
	d.Policy(deskPolicy + deskRules("enforce", "repo", "{type: deletion}"))
	// The first write hangs, with the org's lock taken and the next write past the gate and waiting for its turn.
	reached, proceed := make(chan struct{}), make(chan struct{})
	var once sync.Once
	defer d.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("POST /repos/*/rulesets") {
			once.Do(func() { close(reached) })
			<-proceed
		}
		return nil
	})()
	release := sync.OnceFunc(func() { close(proceed) })
	defer release()
	d.Serve()
	<-reached
	d.Set("APP_ID", "").Set("PRIVATE_KEY", "")
	d.Run("pause", "--for", "1h").Want(0, "acme: paused until")
	release()
	d.Idle()
	if writes := d.Requests("POST /repos/*/rulesets"); len(writes) != 1 {
		t.Errorf("want only the write that was in flight, got %v", writes)
	}
	d.Run("resume").Want(0, "resumed")
	d.Await("the rollout", func() bool { return len(d.Requests("POST /repos/*/rulesets")) == len(d.acme.Repos()) })
}

func TestOperatorIsToldWhenGitHubDoesNotFollowAWaiver(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"org", "repo"} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			d := newDesk(newWorld(t), simulator.Team)
			d.Policy(deskPolicy + deskRules("enforce", level, "{type: deletion}")).Converge()
			d.Run("waive", "ruleset/main", "--repo", "web", "--for", "1h", "--because", "x").Want(0)
			refusal := simulator.Failure{Status: 422, Message: "Not today"}
			d.Fail("PUT */rulesets/*", simulator.Always, refusal)
			d.Run("unwaive", "W1").Want(2, "W1 has ended", "Not today", "has not been put back")
			d.Run("waive", "ruleset/main", "--repo", "site", "--for", "1h", "--because", "x").Want(2, "has not been lifted")
			d.Fail("GET */rulesets*", simulator.Always, refusal)
			d.Run("unwaive", "W2").Want(1, "is unknown")
		})
	}
}
