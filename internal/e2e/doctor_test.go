package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/edge/doctor"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestDoctorPassesASoundSetUpAndChangesNothing(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		w.Policy(opsPolicy)
		for range 2 {
			w.Run("doctor").Want(1, "No server has used this database yet", "The App has no webhook", "acme: The App is not installed")
		}
		if made, _ := filepath.Glob(filepath.Join(w.Dir, "plumbline.db*")); len(made) > 0 {
			t.Errorf("it made %v", made)
		}
		opsServe(w)
		w.Policy(opsPolicy + "\n# edited")
		wantNoText(t, w.Run("doctor").Want(0, "Another policy is in force: revision 1").Stdout, "failed", "skipped")
		w.Policy(opsPolicy)
		var report doctor.Report
		w.Run("doctor", "--format=json").Want(0).Decode(&report)
		var passed []string
		for _, check := range report.Checks {
			passed = append(passed, check.Subject+" "+string(check.Result))
		}
		want := []string{"database ok", "key ok", "webhook ok", "policy ok", "secrets ok", "permissions ok", "events ok",
			"installations ok", "graphql ok"}
		if !slices.Equal(passed, want) {
			t.Errorf("got %+v", report.Checks)
		}
		w.NoWrites()
		if head, err := w.Store().Head(t.Context()); err != nil || head.Number != 1 {
			t.Errorf("the revision is now %d: %v", head.Number, err)
		}
	})
}

func TestDoctorNamesEachFaultAndItsCure(t *testing.T) {
	t.Parallel()
	ping := func(w *world) { w.Ping(); simtest.Settle(w.t, w.Sim) }
	yesterday := time.Now().AddDate(0, 0, -1)
	progress := func(p store.Progress) func(*world, *simulator.Org) {
		return func(w *world, _ *simulator.Org) {
			must(w.t, w.Store().Update(w.t.Context(), func(tx *store.Tx) error {
				return errors.Join(tx.PutAccount(w.t.Context(), 1, store.Account{Login: "acme"}), tx.PutProgress(w.t.Context(), 1, p))
			}))
		}
	}
	for name, c := range map[string]struct {
		arrange func(w *world, acme *simulator.Org)
		// want is the subject and result of a check, and then parts of its message and cure.
		want []string
	}{
		"a bad setting": {func(w *world, _ *simulator.Org) { w.Set("POLL", "soon") },
			[]string{"settings failed", "PLUMBLINE_POLL", "30s"}},
		"no App": {func(w *world, _ *simulator.Org) { w.Set("APP_ID", "").Set("PRIVATE_KEY", "") },
			[]string{"key failed", "plumbline serve"}},
		"another App's key": {func(w *world, _ *simulator.Org) { w.Set("APP_ID", "99") },
			[]string{"key failed", "PLUMBLINE_APP_ID 99", "clock"}},
		"GitHub is down": {func(w *world, _ *simulator.Org) { w.Fail("GET /app", simulator.Always, simulator.Failure{Status: 500}) },
			[]string{"key failed", "status page"}},
		"no secret": {func(w *world, _ *simulator.Org) { w.Set("WEBHOOK_SECRET", "") }, []string{"webhook failed", "will not start"}},
		"another address": {func(w *world, _ *simulator.Org) { w.SetWebhookURL(w.PublicURL() + "/hook?token=hunter2") },
			[]string{"webhook warning", "/hook, not to", hookPath}},
		"no server": {func(w *world, _ *simulator.Org) { ping(w) }, []string{"webhook failed", "502", "/readyz"}},
		"another secret": {func(w *world, _ *simulator.Org) { w.Set("WEBHOOK_SECRET", "hunter2").Serve(); ping(w) },
			[]string{"webhook failed", "401", "the same secret", "/organizations/acme/settings/apps/acme-plumbline"}},
		"a missing event": {func(w *world, _ *simulator.Org) {
			w.Configure(func(o *simulator.Options) { o.Events = []string{"issues"} })
		}, []string{"events failed", "repository_ruleset", "Subscribe to events"}},
		"no event for security settings": {func(w *world, _ *simulator.Org) {
			w.Configure(func(o *simulator.Options) {
				o.Events = slices.DeleteFunc(simulator.AllEvents(), func(event string) bool { return event == "security_and_analysis" })
			})
		}, []string{"events warning", "security_and_analysis", "only a sweep"}},
		"an enterprise's App": {func(w *world, _ *simulator.Org) {
			w.TransferApp("acme-corp")
			w.Configure(func(o *simulator.Options) { o.Events = []string{"issues"} })
		}, []string{"events failed", "/enterprises/acme-corp/settings/apps/acme-plumbline"}},
		"no bypasses": {func(w *world, acme *simulator.Org) {
			w.Policy("{version: 1, orgs: [acme], audit: {}}")
			acme.SetPermission("organization_administration", "read")
		}, []string{"installations warning", "`organization_administration: write`", "bypass"}},
		"a check's App is missing": {func(w *world, _ *simulator.Org) { w.Policy(rulesetPolicy(checkFromAnApp)) },
			[]string{"installations warning", "the App ci", "`statuses: write`", "not installed"}},
		"a permission not asked for": {func(w *world, _ *simulator.Org) {
			w.Configure(func(o *simulator.Options) { o.Permissions = map[string]string{"metadata": "read"} })
		}, []string{"permissions failed", "`administration: write`", "/permissions"}},
		"a permission not granted": {func(_ *world, acme *simulator.Org) { acme.SetPermission("issues", "read") },
			[]string{"installations failed", "acme has not granted `issues: write`", "/organizations/acme/settings/installations/"}},
		"suspended": {func(_ *world, acme *simulator.Org) { acme.Suspend() }, []string{"installations failed", "unsuspend"}},
		"some repositories": {func(_ *world, acme *simulator.Org) { acme.Install(acme.AddRepo("web")) },
			[]string{"installations warning", "All repositories"}},
		"no match": {func(w *world, _ *simulator.Org) { w.Policy(`{version: 1, orgs: ["other-*"]}`) },
			[]string{"installations failed", "`orgs`"}},
		"a bad policy": {func(w *world, _ *simulator.Org) { w.Policy(opsPolicy + "\nrulsets: []") },
			[]string{"policy failed", "plumbline.yml:5:1"}},
		"a missing secret": {func(w *world, _ *simulator.Org) {
			w.Policy(opsPolicy + "\nregistries: [{name: npm, registry_type: npm_registry, url: 'https://npm.acme.example', secret: NPM}]")
		}, []string{"secrets failed", "PLUMBLINE_SECRET_NPM"}},
		"no directory": {func(w *world, _ *simulator.Org) { w.Set("DATABASE", "missing/plumbline.db") },
			[]string{"database failed", "Create the directory"}},
		"a damaged file": {func(w *world, _ *simulator.Org) {
			must(w.t, os.WriteFile(w.Setting("DATABASE"), []byte(opsPolicy), 0o600))
		},
			[]string{"database failed", "restore a backup"}},
		"no PostgreSQL": {func(w *world, _ *simulator.Org) {
			w.Set("DATABASE", "postgres://me:hunter2@"+w.balancer.front.Listener.Addr().String()+"/db")
		},
			[]string{"database failed", "host, user, password"}},
		"no GraphQL": {func(w *world, _ *simulator.Org) { w.Sim.Configure(func(o *simulator.Options) { o.GraphQL.Off = true }) },
			[]string{"graphql warning", "read by REST", "no such endpoint", "PLUMBLINE_GRAPHQL=off"}},
		"a control needs GraphQL": {
			func(w *world, _ *simulator.Org) {
				w.Policy(opsPolicy+"\nclassic_protection: {}\n").Set("GRAPHQL", "off")
			},
			[]string{"graphql failed", "classic_protection cannot be checked", "PLUMBLINE_GRAPHQL=on"}},
		"polls have stopped": {progress(store.Progress{Name: "acme", PolledAt: yesterday}),
			[]string{"server warning", "a poll of acme"}},
		"no poll was ever good": {progress(store.Progress{Name: "acme", Watch: store.Watch{Since: yesterday}}),
			[]string{"server warning", "a poll of acme"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Policy(opsPolicy)
			acme := w.AddOrg("acme", simulator.Team).Install()
			w.PublicURL()
			c.arrange(w, acme)
			var report doctor.Report
			run := w.Run("doctor", "--format=json")
			run.Decode(&report)
			wantNoText(t, run.Stdout+run.Stderr, "hunter2")
			i := slices.IndexFunc(report.Checks, func(k doctor.Check) bool { return k.Subject+" "+string(k.Result) == c.want[0] })
			if i < 0 || report.Checks[i].Fix == "" || report.Checks[i].Result == doctor.Failed && run.Exit != 1 {
				t.Fatalf("want %s with a cure, got exit status %d and %s", c.want[0], run.Exit, run.Stdout)
			}
			wantText(t, report.Checks[i].Message+report.Checks[i].Fix, c.want[1:]...)
		})
	}
}
