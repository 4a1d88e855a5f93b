package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/github/gitfs"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const removalNothing = "version: 1\nmode: enforce\norgs: [acme]\n"

// removalPolicy has a ruleset and a registry in a mode, and any further rulesets.
func removalPolicy(mode string, more ...string) string {
	inMode := fmt.Sprintf("{mode: %q, name", mode)
	return removalNothing +
		"registries: [" + inMode + ": npm, registry_type: npm_registry, url: \"https://npm.example\", secret: NPM}]\n" +
		"rulesets:\n" + strings.Replace(reportRuleset("main", "deletion"), "{name", inMode, 1) + strings.Join(more, "")
}

func removalWorld(t *testing.T) (*world, *simulator.Org, *simulator.Repo, *server) {
	w := newWorld(t).Set("SECRET_NPM", "hunter2")
	acme, repo, s := reviewWorld(w, removalPolicy("enforce"))
	return w, acme, repo, s
}

func removalPush(repo *simulator.Repo, policies ...string) (last string) {
	for _, policy := range policies {
		last = repo.Push(map[string]string{sourceFile: policy})
	}
	return last
}

// removalWant fails the test unless the org has so many rulesets and as many registries, and so many controls are stored.
func removalWant(w *world, org *simulator.Org, each, controls int) {
	w.t.Helper()
	w.Idle()
	stored, err := w.Store().Controls(context.Background(), org.ID)
	must(w.t, err)
	if len(org.Rulesets()) != each || len(org.Registries()) != each || len(stored) != controls {
		w.t.Errorf("want %d of each and %d controls, got %+v, %+v and %+v", each, controls,
			org.Rulesets(), org.Registries(), stored)
	}
}

func TestRemovalGoesByTheLastCommitThatHadTheControl(t *testing.T) {
	t.Parallel()
	off := removalPolicy("off", reportRuleset("passing", "update"))
	for name, c := range map[string]struct {
		commits []string
		deleted bool
	}{
		"off":              {commits: []string{off, removalNothing}},
		"report":           {commits: []string{removalPolicy("report"), removalNothing, removalNothing + "# Why.\n"}},
		"off, then broken": {commits: []string{off, "nonsense", removalNothing}},
		"off, then on":     {commits: []string{off, removalPolicy("enforce"), removalNothing}, deleted: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, repo, s := removalWorld(t)
			s.Stop()
			last := removalPush(repo, c.commits...)
			left, changes := 1, []string{}
			if c.deleted {
				left, changes = 0, []string{"delete acme registry/npm", "delete acme ruleset/main"}
			}
			w.Plan().WantChanges(changes...)
			w.Serve()
			wantText(t, sourceAwaitCheck(w, repo, last, "success").Title, "revision 2")
			removalWant(w, acme, left, 0)
			if made := w.Requests("POST /orgs/acme/*"); len(made) > 0 {
				t.Errorf("a commit in between came into force: %v", made)
			}
		})
	}
}

func TestRemovalRemembersACommitBehindARefusedOne(t *testing.T) {
	t.Parallel()
	w, acme, repo, _ := removalWorld(t)
	w.Silently(func() { removalPush(repo, removalPolicy("off")) })
	sourceAwaitCheck(w, repo, removalPush(repo, "nonsense"), "failure")
	sourceAwaitCheck(w, repo, removalPush(repo, removalNothing), "success")
	removalWant(w, acme, 1, 0)
}

func TestRemovalInASuspendedOrg(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", "hunter2").Policy(removalPolicy("enforce"))
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.Converge()
	s := w.Serve()
	acme.Suspend()
	w.Idle()
	for i, policy := range []string{removalPolicy("off"), removalNothing, removalNothing + "# Why.\n"} {
		w.Policy(policy)
		s.Reload()
		s.AwaitLog(fmt.Sprintf(`"revision":%d`, i+2))
	}
	acme.Unsuspend()
	removalWant(w, acme, 1, 0)
}

func TestRemovalWaitsWhereTheHistoryIsOutOfReach(t *testing.T) {
	t.Parallel()
	for name, hide := range map[string]func(*world, *simulator.Repo){
		"too long": func(_ *world, repo *simulator.Repo) {
			for range gitfs.MostCommits {
				repo.Push(nil)
			}
		},
		"replaced": func(w *world, _ *simulator.Repo) {
			w.Fail("GET */compare/*", 2, simulator.Failure{Status: http.StatusNotFound})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, repo, _ := removalWorld(t)
			w.Silently(func() {
				removalPush(repo, removalPolicy("off"), removalNothing)
				hide(w, repo)
			})
			w.Run("plan").Want(2, "deleted only on `apply`", "manual")
			run := sourceAwaitCheck(w, repo, repo.Push(nil), "success")
			wantText(t, run.Summary, "deleted only on")
			removalWant(w, acme, 1, 2)

			// The way out leaves the policy as it is, and its two commits are the newest of many.
			w.Silently(func() {
				for range 2 * gitfs.MostCommits {
					repo.Push(nil)
				}
				removalPush(repo, removalPolicy("off"))
			})
			wantNoText(t, sourceAwaitCheck(w, repo, removalPush(repo, removalNothing), "success").Summary, "deleted only on")
			removalWant(w, acme, 1, 0)
		})
	}
}

func TestRemovalInOnePullRequest(t *testing.T) {
	t.Parallel()
	w, acme, repo, _ := removalWorld(t)
	repo.Commit(simulator.Commit{Branch: "keep", Files: map[string]string{sourceFile: removalPolicy("off")}})
	pull := reviewPropose(repo, "keep", removalNothing)
	run := sourceAwaitCheck(w, repo, pull.Head(), "success")
	wantText(t, run.Title+run.Summary, "No changes", "Do not squash")
	sourceAwaitCheck(w, repo, pull.Merge(), "success")
	removalWant(w, acme, 1, 0)
}

func TestRemovalOfAnOrgsOwnRuleset(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo, _ := delegateWorld(w, delegateCentral("enforce"))
	sourceAwaitRules(w, acme, "own", "creation")
	w.Silently(func() {
		repo.Push(delegateFile(strings.Replace(reportRuleset("own", "creation"), "{name", `{mode: "off", name`, 1)))
	})
	repo.Push(delegateFile(reportRuleset("next", "update")))
	sourceAwaitRules(w, acme, "next", "update")
	w.Idle()
	if acme.Ruleset("own").ID == 0 {
		t.Error("the ruleset was deleted")
	}
}
