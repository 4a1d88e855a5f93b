package e2e

import (
	"encoding/csv"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func baselineIn(mode string) string { return strings.Replace(baseline, "enforce", mode, 1) }

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name        string
		arrange     func(*world, *simulator.Org)
		plan, apply int
		want        string
	}{
		{"nothing declared", func(w *world, _ *simulator.Org) { w.Policy("{version: 1, orgs: [acme]}") }, 0, 0, "No changes."},
		{"enforce", func(*world, *simulator.Org) {}, 2, 0, "+ create ruleset/main"},
		{"manual", func(w *world, _ *simulator.Org) { w.Policy(baselineIn("manual")) }, 2, 0, "[manual]"},
		{"report", func(w *world, _ *simulator.Org) { w.Policy(baselineIn("report")) }, 2, 2, "[report only]"},
		{"unsupported", func(_ *world, acme *simulator.Org) {
			acme.SetPlan(simulator.Free)
			acme.AddRepo("private")
		}, 0, 0, "unsupported ruleset/main"},
		{"unreadable", func(w *world, _ *simulator.Org) {
			w.Fail("/orgs/acme/rulesets", simulator.Always,
				simulator.Failure{Status: 403, Message: "Resource not accessible by integration"})
		}, 1, 1, "unknown ruleset/main"},
		{"refused", func(w *world, _ *simulator.Org) {
			w.Fail("POST /orgs/acme/rulesets", simulator.Always, simulator.Failure{Status: 422, Message: "Not today"})
		}, 2, 2, "+ create ruleset/main"},
		{"not installed", func(_ *world, acme *simulator.Org) { acme.Uninstall() }, 1, 1, "not installed"},
		{"no org matches", func(w *world, _ *simulator.Org) { w.Policy(`{version: 1, orgs: ["acne-*"]}`) }, 1, 1,
			"no organization was checked"},
		{"bad policy", func(w *world, _ *simulator.Org) { w.Policy(baselineIn("enfroce")) }, 1, 1, "plumbline.yml:2:7"},
		{"no credentials", func(w *world, _ *simulator.Org) { w.Set("APP_ID", "").Set("PRIVATE_KEY", "") }, 1, 1, "GH_TOKEN"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Policy(baseline)
			c.arrange(w, w.AddOrg("acme", simulator.Team).Install())
			w.Run("plan").Want(c.plan, c.want)
			w.NoWrites()
			if left, _ := filepath.Glob(w.Setting("DATABASE") + "*"); len(left) > 0 {
				t.Errorf("plan left %v behind", left)
			}
			w.Run("apply", "--yes").Want(c.apply, c.want)
		})
	}
}

func TestPlanAndApplyOutput(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineWithOIDC)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepos("svc", 12)
	w.AddOrg("acme-eu", simulator.Team).Install()

	text := w.Run("plan").Want(2, "oidc", "in 12 repositories: all", "- repo:acme/svc-12:", "12 OIDC subjects affected")
	wantText(t, text.Stderr, "The database is new")
	wantNoText(t, text.Stdout, "The database is new", "\x1b", "• drifted")
	if markdown := w.Run("plan", "--format=markdown").Want(2); !strings.HasPrefix(markdown.Stdout, "**Plan: ") {
		t.Errorf("the totals are not first:\n%s", markdown.Stdout)
	}
	w.Run("plan", "--org=").Want(1, "--org is empty")
	w.Run("apply").Want(1, "--yes")
	w.NoWrites()

	w.Apply("--org=ACME-EU").WantChanges("create acme-eu ruleset/main", "update acme-eu oidc").Want(0)
	if mainIsActive(acme) {
		t.Error("--org did not keep apply out of another org")
	}
	w.Run("apply", "--yes").Want(0, "Applied: 1 created, 13 updated, 0 deleted.")
	w.InLine().Want(0, `"changes": []`)
	w.Run("plan").Want(0, "No changes. Everything is in line")

	disableMain(w, "mallory", acme)
	w.Setenv("CLICOLOR_FORCE", "1").Run("plan").Want(2, "\x1b[33m~", `enforcement: "disabled" → "active"`)
	wantNoText(t, w.Setenv("NO_COLOR", "1").Run("plan").Stdout, "\x1b")
}

func TestOneShotWithToken(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baseline).Set("APP_ID", "").Set("PRIVATE_KEY", "")
	acme := w.AddOrg("acme", simulator.Team)
	w.Setenv("GH_TOKEN", "ghp_revoked").Run("plan").Want(1, "GH_TOKEN")
	w.Setenv("GH_TOKEN", w.PersonalToken(simulator.Owner)).Converge()
	if !mainIsActive(acme) {
		t.Error("apply made no ruleset")
	}
}

func TestApplyWithoutPolicyKeepsTheOneInForce(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baseline)
	w.AddOrg("acme", simulator.Team).Install()
	w.Converge()
	w.ResetRequests()
	w.Set("POLICY", "").Run("apply", "--yes").Want(0, "No --policy was given")
	w.NoWrites()
}

func TestApplyBesideRunningServer(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme := w.AddOrg("acme", simulator.Free).Install()
		repos := acme.AddRepos("svc", 20, simulator.RepoSpec{Visibility: simulator.Public})
		w.Policy(baselineIn("manual")).Set("POLL", "200ms").Set("SWEEP", "300ms")
		s := w.Serve()
		w.Await("the server to read each repository", func() bool { return len(w.Requests("GET /repos/*/rulesets")) >= len(repos) })
		w.NoWrites()

		w.Converge()
		if writes := w.Writes(); len(writes) != len(repos) {
			t.Errorf("want one write for each repository, got %v", writes)
		}

		// The server takes over the policy that apply put in force, though its own disk has an older one.
		w.Run("apply", "--yes", "--policy", w.File("next.yml", dedent(baseline))).Want(0, "replaces the one in force")
		w.As("mallory").Delete(repos[0].Ruleset("main").Path)
		awaitRepoMain(w, repos[0])
		wantNoText(t, s.Log(), `"level":"error"`)
	})
}

func TestInterruptedApplySaysWhatItMade(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baseline).Set("WRITES_PER_MINUTE", "60")
	acme := w.AddOrg("acme", simulator.Free).Install()
	repos := acme.AddRepos("svc", 40, simulator.RepoSpec{Visibility: simulator.Public})
	var output syncBuffer
	cmd := w.command(t.Context(), "apply", "--yes")
	cmd.Stdout, cmd.Stderr = &output, &output
	must(t, cmd.Start())
	w.Await("some writes", func() bool { return len(w.Writes()) >= 2 })
	must(t, cmd.Process.Signal(syscall.SIGINT))
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
		t.Errorf("got %v, want exit status 1", err)
	}
	wantText(t, output.String(), "Stopped early", "interrupted")

	w.Set("WRITES_PER_MINUTE", "0").Converge()
	if writes := w.Writes(); len(writes) != len(repos) {
		t.Errorf("want one write for each repository, got %d", len(writes))
	}
}

func TestHistory(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, eu := w.AddOrg("acme", simulator.Team).Install(), w.AddOrg("acme-eu", simulator.Team).Install()
		eu.AddRepo("web")
		w.Policy(baselineWithOIDC).Converge()
		w.Serve()
		w.Idle()
		w.As("mallory").Put(acme.Ruleset("main").Path, map[string]any{"name": "=1+1 @all <b>\u202e"})
		awaitMain(w, acme)
		w.Idle()

		list := func(args ...string) (writes []store.Write) {
			w.Run(append([]string{"history", "--format=json"}, args...)...).Want(0).Decode(&writes)
			return writes
		}
		all := list()
		if len(all) != 6 || all[0].Cause.Actor != "mallory" || all[0].Result != store.Applied || all[0].Change.Action != plan.Update ||
			all[1].Reason != store.ForApply {
			t.Fatalf("want a repair after five applied writes, got %+v", all)
		}
		for filter, want := range map[string]int{
			"--org=ACME": 3, "--repo=Web": 1, "--repo=acme/web": 0, "--repo=w_b": 0, "--repo=%": 0, "--control=oidc": 3, "--limit=2": 2,
			"--since=1h": 6, "--until=1h": 0,
			"--until=" + all[0].At.Format(time.DateOnly): 6, "--since=" + all[0].At.Format(time.RFC3339Nano): 1,
		} {
			if got := len(list(filter)); got != want {
				t.Errorf("%s: %d writes, want %d", filter, got, want)
			}
		}

		wantNoText(t, w.Run("history").Want(0, all[0].ID, "repair after mallory", "(command line)").Stdout, "\u202e")
		w.Run("history", "--limit=1").Want(0, "--limit 0 lists all")
		w.Run("history", "--org=acme", strings.ToLower(all[0].ID)).Want(0, "~ name: ", `→ "main"`, "was applied")
		wantNoText(t, w.Run("history", "--format=markdown").Want(0, "|---|").Stdout, "@all", "<b>")
		rows, err := csv.NewReader(strings.NewReader(w.Run("history", "--format=csv").Want(0).Stdout)).ReadAll()
		if err != nil || len(rows) != 7 || !slices.Contains(rows[1], all[0].ID) {
			t.Errorf("CSV: %q, %v", rows, err)
		}

		w.Run("history", "C9999").Want(1, "no change C9999")
		w.Run("history", "acme").Want(1, "--org")
		w.Run("history", "--org=acne").Want(1, `"acne"`)
		w.Run("history", "--since=yesterday").Want(1, "2026-03-31")
		w.Run("history", "--database=typo.db").Want(1, "no database at typo.db")
	})
}

func TestUnpinHandsANameOver(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := servedBaseline(w)
	acme.Delete()
	reborn := w.AddOrg("acme", simulator.Team).Install()
	w.Idle()
	w.Run("plan").Want(1, "plumbline unpin org:acme")
	w.NoWrites()

	w.Run("unpin", "acme").Want(1, "org:acme")
	w.Run("unpin", "org:Acme").Want(0)
	awaitMain(w, reborn)
}

func TestDemo(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "nonsense")
	w.Setenv("TMPDIR", w.Dir)
	story := w.Run("demo", "--once").Want(0, "✓ acme: ", "✓ It is active again", "✓ The waiver has expired",
		"✓ casey has write again", "✓ The rollout halts at the canary", "✓ The rule is gone", "repair after mallory")
	if story.Stderr != "" {
		t.Errorf("the server complained:\n%s", story.Stderr)
	}
	if left, _ := os.ReadDir(w.Dir); len(left) > 0 || len(w.Requests()) > 0 {
		t.Errorf("the demo left %v, and sent %v to the GitHub of the settings", left, w.Requests())
	}
}

func TestDemoGoesOnUntilInterrupted(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.Setenv("TMPDIR", w.Dir)
	var output syncBuffer
	cmd := w.command(t.Context(), "demo")
	cmd.Stdout, cmd.Stderr = &output, &output
	must(t, cmd.Start())
	w.Await("the end of the story", func() bool { return strings.Contains(output.String(), "Ctrl-C") })

	settings := regexp.MustCompile(`(?m)^ +(\. .*/env)$`).FindStringSubmatch(output.String())
	if settings == nil {
		t.Fatalf("no settings to source in:\n%s", output.String())
	}
	script := settings[1] +
		` && plumbline history && policy=$(sed 's/count: 2/count: 3/' "$PLUMBLINE_POLICY") && echo "$policy" > "$PLUMBLINE_POLICY"`
	shell := exec.CommandContext(t.Context(), "sh", "-c", script)
	shell.Env = []string{"PATH=" + os.Getenv("PATH")}
	history, err := shell.CombinedOutput()
	wantText(t, string(history), "repair after mallory")
	if err != nil {
		t.Fatal(err)
	}
	w.Await("word of the rollout", func() bool {
		return strings.Contains(output.String(), "required_approving_review_count: 2 → 3")
	})

	must(t, cmd.Process.Signal(syscall.SIGINT))
	must(t, cmd.Wait())
	if left, _ := os.ReadDir(w.Dir); len(left) > 0 {
		t.Errorf("the demo left %v", left)
	}
}

func TestAnApprovalCoversOnlyTheChangeThatWasShown(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineIn("manual"))
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.Converge()
	disableMain(w, "mallory", acme)
	w.ResetRequests()

	// The plan reads the ruleset once. Before apply reads it again, someone changes it further.
	var reads atomic.Int32
	path := acme.Ruleset("main").Path
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET "+path) && reads.Add(1) == 2 {
			w.As("alice").Put(path, `{"rules": [{"type": "deletion"}, {"type": "creation"}]}`)
		}
		return nil
	})
	w.Run("apply", "--yes").Want(2, "Not in line", "Applied: 0 created, 0 updated")
	w.NoWrites()
}
