package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

const sourceFile = "baseline/plumbline.yml"

// sourceRepo keeps the world's policy in acme/policy, under baseline/.
func sourceRepo(w *world, policy string, spec ...simulator.RepoSpec) (*simulator.Org, *simulator.Repo) {
	acme := w.AddOrg("acme", simulator.Team).Install()
	repo := acme.AddRepo("policy", spec...)
	repo.Push(map[string]string{sourceFile: policy, "README.md": "The baseline."})
	w.Set("POLICY", "github:acme/policy/baseline")
	return acme, repo
}

// sourceAwaitRules waits until a ruleset has exactly one rule, of a type.
func sourceAwaitRules(w *world, org *simulator.Org, name, rule string) {
	w.t.Helper()
	w.Await(fmt.Sprintf("the rule %s in %s", rule, name), func() bool {
		rules := org.Ruleset(name).Rules
		return len(rules) == 1 && rules[0].Type == rule
	})
}

// sourceAwaitCheck waits until the newest check on a commit is complete.
func sourceAwaitCheck(w *world, repo *simulator.Repo, commit, conclusion string) (run simulator.CheckRun) {
	w.t.Helper()
	w.Await("the check on "+commit, func() bool {
		if runs := repo.CheckRuns(commit); len(runs) > 0 {
			run = runs[len(runs)-1]
		}
		return run.Status == "completed"
	})
	if run.Name != "Plumbline" || run.Conclusion != conclusion {
		w.t.Errorf("want the conclusion %s, got %s: %s\n%s", conclusion, run.Conclusion, run.Title, run.Summary)
	}
	return run
}

func TestSourcePushRollsOut(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		policy := func(rule string) string {
			return strings.Replace(reportPolicy("enforce", rule), "[acme]", "[acme, beta]", 1)
		}
		acme, repo := sourceRepo(w, policy("deletion"))
		beta, first := w.AddOrg("beta", simulator.Team).Install(), repo.Head("main")
		s := w.Serve()
		if w.Store().Postgres() {
			w.Serve()
		}
		everywhere := func(rule string) {
			t.Helper()
			sourceAwaitRules(w, acme, "main", rule)
			sourceAwaitRules(w, beta, "main", rule)
		}
		everywhere("deletion")

		repo.Commit(simulator.Commit{Branch: "draft", Files: map[string]string{sourceFile: policy("update")}})
		repo.Tag("main", repo.Head("draft"))
		good := repo.Push(map[string]string{sourceFile: policy("creation")})
		everywhere("creation")
		wantText(t, sourceAwaitCheck(w, repo, good, "success").Title, "revision 2")

		broken := repo.Push(map[string]string{sourceFile: policy("creation") + "rulesetz: []\n"})
		if notes := sourceAwaitCheck(w, repo, broken, "failure").Annotations; len(notes) != 1 || notes[0].Path != sourceFile ||
			notes[0].StartLine != 6 {
			t.Errorf("want one annotation on line 6 of %s, got %+v", sourceFile, notes)
		}
		gone := repo.Commit(simulator.Commit{Remove: []string{sourceFile}})
		wantText(t, sourceAwaitCheck(w, repo, gone, "failure").Summary, "there is no plumbline.yml")
		s.Restart()
		w.Idle()
		w.As("mallory").Delete(beta.Ruleset("main").Path)
		everywhere("creation")

		repo.Push(map[string]string{sourceFile: policy("deletion")})
		everywhere("deletion")
		w.Idle()
		repo.ForcePush("main", good)
		everywhere("creation")
		if runs := repo.CheckRuns(first); len(runs) != 1 {
			t.Errorf("want one check on the first commit, got %d", len(runs))
		}
	})
}

func TestSourceReadsOneCommit(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	files := func(name, rule string) map[string]string {
		return map[string]string{
			sourceFile: "version: 1\nmode: enforce\norgs: [acme]\nrulesets: [{file: linked/main.json, name: " + name + "}]",
			"baseline/sets/main.json": `{"name": "x", "conditions": {"ref_name": {"include": ["~ALL"]}}, "rules": [{"type": "` +
				rule + `"}]}`,
		}
	}
	acme, repo := sourceRepo(w, "")
	repo.Commit(simulator.Commit{Files: files("one", "deletion"), Symlinks: map[string]string{"baseline/linked": "sets"}})
	stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET */git/blobs/*") {
			repo.Push(files("two", "creation"))
		}
		return nil
	})
	w.Apply()
	stop()
	sourceAwaitRules(w, acme, "one", "deletion")

	stop = w.Fail("GET */git/blobs/*", simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	wantNoText(t, w.Run("plan").Want(1, "read the policy in acme/policy").Stderr, "not valid")
	stop()
	repo.Commit(simulator.Commit{Symlinks: map[string]string{"baseline/linked": "../baseline/sets"}})
	w.Run("plan").Want(1, "baseline/plumbline.yml:4", "outside the policy's directory")
}

func TestSourceWithATokenAndBadSettings(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := sourceRepo(w, reportPolicy("enforce", "deletion"))
	acme.AddRepo("blank")
	for setting, fault := range map[string]string{
		"github:acme": "not of the form", "github:acme/policy/../x": "not of the form", "github:acme/nowhere": "cannot be seen",
		"github:acme/blank": "no commit yet", "github:acme/policy": "there is no plumbline.yml",
	} {
		w.Run("plan", "--policy", setting).Want(1, fault)
	}
	w.Run("serve", "--listen", "127.0.0.1:0", "--policy", "github:acme").Want(1, "not of the form")
	w.Set("APP_ID", "").Set("PRIVATE_KEY", "").Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner))
	w.Plan().WantChanges("create acme ruleset/main")
}

func TestSourceIsPinnedToItsRepository(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo := sourceRepo(w, reportPolicy("enforce", "deletion"))
	s := w.Serve()
	sourceAwaitRules(w, acme, "main", "deletion")

	repo.Rename("baseline")
	acme.AddRepo("policy").Push(map[string]string{sourceFile: reportPolicy("enforce", "update")})
	repo.Push(map[string]string{sourceFile: reportPolicy("enforce", "creation")})
	sourceAwaitRules(w, acme, "main", "creation")
	w.InLine()

	repo.Delete()
	s.AwaitLog("plumbline unpin repo:acme/policy")
	w.Idle()
	sourceAwaitRules(w, acme, "main", "creation")
	w.Run("unpin", "repo:acme/policy").Want(0)
	sourceAwaitRules(w, acme, "main", "update")
}

func TestSourceWaitsForItsInstallation(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLICY", "github:acme/policy")
	acme := w.AddOrg("acme", simulator.Team)
	acme.AddRepo("policy").Push(map[string]string{"plumbline.yml": reportPolicy("enforce", "deletion")})
	w.Serve().AwaitLog("cannot be seen")
	acme.Install()
	sourceAwaitRules(w, acme, "main", "deletion")
}

func TestSourceDoubtsAStaleTip(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo := sourceRepo(w, reportPolicy("enforce", "deletion"))
	old := repo.Head("main")
	w.Serve()
	sourceAwaitCheck(w, repo, old, "success")
	newest := repo.Push(map[string]string{sourceFile: reportPolicy("enforce", "creation")})
	sourceAwaitRules(w, acme, "main", "creation")
	w.Idle()

	w.ResetRequests()
	tips := func() int { return len(w.Requests("GET */git/ref/*")) }
	repo.ForcePush("main", old)
	w.Await("the old tip to be read", func() bool { return tips() > 0 })
	w.Silently(func() { repo.ForcePush("main", newest) })
	w.Await("a second opinion", func() bool { return tips() > 1 })
	w.Idle()
	head, err := w.Store().Head(context.Background())
	must(t, err)
	if head.Number != 2 {
		t.Errorf("want revision 2 to stay in force, got %d", head.Number)
	}
}

func TestSourceThatIsBadStopsTheFirstStart(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	sourceRepo(w, "version: 1\norgs: [acme]\nrulesetz: []\n")
	w.Run("serve", "--listen", "127.0.0.1:0").Want(1, sourceFile+":3", "rulesetz")
}

func TestSourceDoesNotFollowATransfer(t *testing.T) {
	t.Parallel()
	for _, heir := range []string{"other", "acme"} {
		t.Run("to "+heir, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme, repo, s := reviewWorld(w, reportPolicy("enforce", "deletion"))
			acme.Rename("acme-inc")
			w.Idle()
			repo.Transfer(w.AddOrg(heir, simulator.Team).Install())
			repo.Push(map[string]string{sourceFile: reportPolicy("enforce", "update")})
			s.AwaitLog("cannot load the policy")
			w.Idle()
			sourceAwaitRules(w, acme, "main", "deletion")
		})
	}
}
