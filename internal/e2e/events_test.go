package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

type cloudEvent struct {
	ID, Type, Subject string
	Data              struct{ Action, Severity, Summary, Advice, URL, Actor string }
}

// String is the event in short, such as "repair applied acme/web mallory".
func (e cloudEvent) String() string {
	parts := []string{strings.TrimPrefix(e.Type, "app.plumbline."), e.Data.Action, e.Subject, e.Data.Actor}
	return strings.Join(strings.Fields(strings.Join(parts, " ")), " ")
}

// parseEvents reads the whole lines of a text, and holds each against the OpenAPI file.
func parseEvents(t testing.TB, text string) (events []cloudEvent) {
	t.Helper()
	doc, err := openAPI()
	must(t, err)
	for line := range strings.Lines(text[:strings.LastIndex(text, "\n")+1]) {
		var event cloudEvent
		must(t, conformsTo(doc.Components.Schemas["Event"], []byte(line)))
		must(t, json.Unmarshal([]byte(line), &event))
		events = append(events, event)
	}
	return events
}

func (w *world) Events(args ...string) []cloudEvent {
	w.t.Helper()
	return parseEvents(w.t, w.Run(append([]string{"events"}, args...)...).Want(0).Stdout)
}

// wantEvents checks that some events are among others, in this order.
func wantEvents(t testing.TB, events []cloudEvent, want ...string) {
	t.Helper()
	rest := events
	for _, short := range want {
		i := slices.IndexFunc(rest, func(e cloudEvent) bool { return e.String() == short })
		if i < 0 {
			t.Fatalf("want %q in its turn, got %q", short, events)
		}
		rest = rest[i+1:]
	}
}

// follow runs `events --follow` until stop is called.
func follow(w *world, after string) (out *syncBuffer, stop func()) {
	out = &syncBuffer{}
	cmd := w.command(w.t.Context(), "events", "--follow", "--after", after)
	cmd.Stdout = out
	must(w.t, cmd.Start())
	return out, func() {
		must(w.t, cmd.Process.Signal(os.Interrupt))
		must(w.t, cmd.Wait())
	}
}

func awaitText(w *world, out *syncBuffer, text string) {
	w.t.Helper()
	w.Await(text, func() bool { return strings.Contains(out.String(), text) })
}

func createToken(w *world, args ...string) string {
	w.t.Helper()
	return strings.TrimSuffix(w.Run(append([]string{"token", "create"}, args...)...).Want(0).Stdout, "\n")
}

func TestAFollowerThatResumesSeesAllThatHappened(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		const policy = opsPolicy + "\n\tapps: {allow: []}"
		acme := w.AddOrg("acme", simulator.Team).Install()
		web := acme.AddRepo("web")
		s := w.Policy(policy).Serve()
		w.Await("the baseline", func() bool { return web.Ruleset("main").ID != 0 })
		w.Idle()
		first, stop := follow(w, "")
		w.Disable("mallory", web.Ruleset)
		awaitText(w, first, "mallory")
		stop()

		for _, slug := range []string{"snoop", "watcher"} {
			acme.AddApp(slug)
			w.Poll(acme)
		}
		w.Run("pause", "--org", "acme").Want(0)
		w.As("eve").Put(web.Ruleset("main").Path, `{"enforcement":"disabled"}`)
		w.Idle()
		w.Run("resume", "--org", "acme").Want(0)
		w.Idle()
		seen := parseEvents(t, first.String())
		second, stop := follow(w, seen[len(seen)-1].ID)
		w.Policy(policy + "\n\ttypo: 1")
		s.Reload()
		awaitText(w, second, `unknown key`)
		w.Policy(policy)
		s.Reload()
		awaitText(w, second, "Revision 1 of the policy is in force")
		for _, change := range []func(){acme.Suspend, acme.Unsuspend, acme.Uninstall} {
			change()
			w.Idle()
		}
		all := w.Events()
		awaitText(w, second, all[len(all)-1].ID)
		stop()

		if seen = append(seen, parseEvents(t, second.String())...); !slices.Equal(seen, all) {
			t.Errorf("the follower saw\n%q\nof\n%q", seen, all)
		}
		for i := range all {
			if all[i].Type == "app.plumbline.coverage" {
				all[i].Data.Actor = ""
			}
		}
		wantEvents(t, all, "policy in_force", "coverage installed acme", "rollout applied acme/web", "repair applied acme/web mallory",
			"drift drifted acme", "drift drifted acme", "pause started acme", "drift drifted acme/web eve", "pause ended acme",
			"repair applied acme/web eve", "policy rejected", "policy in_force",
			"coverage suspended acme", "coverage unsuspended acme", "coverage removed acme")
		wantText(t, second.String(), "The App snoop is not allowed", "The App watcher is not allowed")
		wantText(t, first.String(), `"url":"`+w.Sim.URL+`/acme/web"`, "ask for a waiver", `"before":"disabled"`)
		w.Run("events", "--after", "12").Want(1, "not an event's id")
		w.Run("events", "--after", "9000-0123abcd").Want(1, "events may have been missed")
		w.Run("history", "--verify").Want(0)
		db := w.SQL()
		defer db.Close()
		_, err := db.Exec(`DELETE FROM journal WHERE type = 'installation'`)
		must(t, err)
		w.Run("history", "--verify").Want(1, "in the journal of the policy and the installations")
	})
}

func TestAReleasedDatabaseHasTheSameEventsAfterACopy(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	released, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(), "internal/store/testdata/schema-4.db"))
	must(t, err)
	file := w.File("released.db", "")
	must(t, os.WriteFile(file, released, 0o600))
	before := w.Set("DATABASE", file).Events()
	db := w.SQL()
	defer db.Close()
	var entries int
	must(t, db.QueryRow(`SELECT COUNT(*) FROM journal WHERE type <> 'intent'`).Scan(&entries))
	if len(before) != entries || entries < 10 {
		t.Fatalf("%d entries made %d events", entries, len(before))
	}
	postgres := testenv.Postgres(t)
	w.Run("store", "copy", file, "--database", postgres).Want(0)
	if after := w.Set("DATABASE", postgres).Events("--after", before[4].ID); !slices.Equal(after, before[5:]) {
		t.Errorf("got\n%q\nwant\n%q", after, before[5:])
	}
}

// fetchEvents pages through the API.
func fetchEvents(script *visitor, after string) (events []cloudEvent) {
	for {
		var page struct {
			Events []cloudEvent
			Next   string
			More   bool
		}
		script.Get("/api/v1/events?limit=3&after=" + after).Decode(&page)
		if events, after = append(events, page.Events...), page.Next; !page.More {
			return events
		}
	}
}

func TestATokenReadsOnlyTheAPIAndOnlyItsOrgs(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme := w.AddOrg("acme", simulator.Team).Install()
		zenith := w.AddOrg("zenith", simulator.Team).Install()
		s := w.Policy(dashboardPolicy).Serve() // without OAuth settings
		w.Await("the rollout", func() bool { return acme.Ruleset("main").ID != 0 && zenith.Ruleset("zenith-only").ID != 0 })
		secret := createToken(w, "Acme-Bot", "--org", "ACME")
		limited, whole := w.WithToken(secret), w.WithToken(createToken(w, "siem"))
		w.Policy(dashboardPolicy + "zenith-typo: 1\n")
		s.Reload()
		w.Await("the rejection", func() bool { return strings.Contains(whole.Get("/api/v1/events").Text, "zenith-typo") })
		w.Idle()

		doc, err := openAPI()
		must(t, err)
		for _, pattern := range doc.Paths.Keys() {
			if strings.Contains(pattern, "{org}") {
				limited.Get("/api/v1" + strings.NewReplacer("{org}", "zenith", "{repo}", "web").Replace(pattern)).Want(http.StatusNotFound)
			} else {
				wantNoText(t, limited.Get("/api/v1"+pattern).Want(http.StatusOK).Text, "zenith", "plumbline.yml")
			}
		}
		whole.Get("/api/v1/orgs/zenith").Want(http.StatusOK)
		whole.Get("/").Want(http.StatusForbidden)
		if got, want := fetchEvents(whole, ""), w.Events(); !slices.Equal(got, want) {
			t.Errorf("the API gave\n%q\nand the command\n%q", got, want)
		}
		whole.Get("/api/v1/events?after=x").Want(http.StatusBadRequest, "not an event's id")
		whole.Get("/api/v1/events?limit=1001").Want(http.StatusBadRequest, "from 1 to 1000")
		whole.Get("/api/v1/events?after=1-00000000").Want(http.StatusGone, "may have been missed")

		t.Log("the token stays with its org, whoever has the name, and learns that the App is gone")
		acme.Rename("acme-old")
		w.Idle()
		impostor := w.AddOrg("acme", simulator.Team).Install()
		acme.Uninstall()
		w.Idle()
		text := limited.Get("/api/v1/events").Want(http.StatusOK, "The App was removed from `acme-old`").Text
		wantNoText(t, text, fmt.Sprintf(`"org_id":%d,`, impostor.ID))

		wantNoText(t, w.Run("token", "list").Want(0, "acme-bot  acme-old", "(all)").Stdout+s.Log(), secret)
		db := w.SQL()
		defer db.Close()
		wantNoText(t, fmt.Sprint(selectRows(w, db, `SELECT * FROM api_tokens`)), strings.TrimPrefix(secret, "plb_"))
		w.Run("token", "create", "siem").Want(1, "already a token called siem")
		w.Run("token", "create", "x", "--org", "").Want(1, "--org is empty")
		w.Run("token", "create", "x", "--org", "nowhere").Want(1, "no organization")
		w.Run("token", "create", "a b").Want(1, "cannot be a token's name")
		w.Run("token", "revoke", "acme-bot").Want(0, "Revoked")
		w.Run("token", "revoke", "acme-bot").Want(1, "no token of that name")
		limited.Get("/api/v1/events").Want(http.StatusUnauthorized, "revoked")
	})
}

func TestAWriteThatAKillCutsOffHasOneEvent(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, s := servedBaseline(w)
		reached, release := make(chan struct{}), make(chan struct{})
		arrive := sync.OnceFunc(func() { close(reached) })
		w.Intercept(func(r simulator.Request) *simulator.Failure {
			if r.Method == http.MethodPut {
				arrive()
				<-release
			}
			return nil
		})
		held := w.Events()
		disableMain(w, "mallory", acme)
		<-reached
		s.Kill()
		close(release)
		s = s.Restart()
		awaitMain(w, acme)
		w.Idle()
		s.Kill()
		s.Restart()
		w.Poll(acme)
		var unconfirmed []string
		for _, e := range w.Events("--after", held[len(held)-1].ID) {
			if e.Data.Action == "unconfirmed" {
				unconfirmed = append(unconfirmed, e.String())
			}
		}
		if !slices.Equal(unconfirmed, []string{"repair unconfirmed acme mallory"}) {
			t.Errorf("got %q", unconfirmed)
		}
	})
}

func TestAnOrgThatWasNeverManagedRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := servedBaseline(w)
	stranger := w.AddOrg("stranger", simulator.Free).Install()
	for _, change := range []func(){func() { acme.Rename("acme-old") }, stranger.Uninstall, acme.Uninstall} {
		w.Idle()
		change()
	}
	w.Idle()
	var got []string
	for _, e := range w.Events() {
		if e.Data.Action == "removed" {
			got = append(got, e.Subject+" "+e.Data.Severity)
		}
	}
	if !slices.Equal(got, []string{"stranger low", "acme-old critical"}) {
		t.Errorf("got %q", got)
	}
}

func TestAHaltIsASevereEventThatNamesNoOtherOrg(t *testing.T) {
	t.Parallel()
	text := func(reviews int) string {
		const rollout = "rollout: {stages: [{name: canary, orgs: [zenith]}, {name: rest}]}"
		return strings.Replace(reviewsPolicy("org", reviews, rollout), `"org-*"`, "zenith", 1)
	}
	w := newWorld(t).Policy(text(1))
	w.AddOrg("acme", simulator.Enterprise).Install().AddRepo("web")
	w.AddOrg("zenith", simulator.Enterprise).Install().AddRepo("web")
	w.Converge()
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Method != http.MethodGet && strings.HasPrefix(r.Path, "/orgs/zenith/rulesets") {
			return &simulator.Failure{Status: http.StatusUnprocessableEntity}
		}
		return nil
	})
	w.Policy(text(2)).Serve()
	w.AwaitStage(2, "canary", stages.Halted)
	limited := w.WithToken(createToken(w, "acme-bot", "--org", "acme"))
	w.Await("the event", func() bool {
		return slices.ContainsFunc(fetchEvents(limited, ""), func(e cloudEvent) bool {
			return e.String() == "rollout halted acme" && e.Data.Severity == "high"
		})
	})
	for _, path := range []string{"/api/v1/events", "/api/v1/audit?q=action:plumbline.stage"} {
		wantNoText(t, limited.Get(path).Want(http.StatusOK, "The cause is in another org").Text, "zenith")
	}
}

func TestTheRemovalOfAControlHasTheSeverityThatItHad(t *testing.T) {
	t.Parallel()
	const empty = "version: 1\nmode: report\norgs: [acme]\n"
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.AddRepo("web")
	s := w.Policy(empty + "repositories: [{name: wikis, settings: {has_wiki: false}, about: {severity: critical}}]").Serve()
	w.Poll(acme)
	w.Policy(empty)
	s.Reload()
	s.AwaitLog(`"revision":2`)
	w.Poll(acme)
	severe := slices.DeleteFunc(w.Events(), func(e cloudEvent) bool { return e.Data.Severity != "critical" })
	wantEvents(t, severe, "selection left acme/web")
	wantEvents(t, severe, "rollout released acme")
}
