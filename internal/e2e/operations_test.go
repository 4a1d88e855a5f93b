package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// awaitMetrics waits until one scrape has all the parts, and returns it.
func awaitMetrics(s *server, parts ...string) (text string) {
	s.w.t.Helper()
	s.w.Await("the metrics "+strings.Join(parts, ", "), func() bool {
		_, text = s.Get("/metrics")
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
	})
	return text
}

func TestMetricsTellOfDriftRepairsAndFaults(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		s, web := opsServe(w)
		w.As("mallory").Put(web.Ruleset("main").Path, `{"enforcement":"disabled"}`)
		text := awaitMetrics(s, `plumbline_writes_total{reason="repair",result="applied"} 1`,
			"plumbline_time_to_repair_seconds_count 1",
			`plumbline_queue_depth{state="ready"} 0`, "plumbline_policy_load_error 0", "plumbline_store_up 1", "plumbline_orgs 1")
		wantNoText(t, text, "plumbline_drift{")

		w.Policy(strings.Replace(opsPolicy, "[acme]", "[acme, absent]", 1) +
			"\noidc: {mode: report, include_claim_keys: [repo, actor]}")
		s.Reload()
		awaitMetrics(s, "plumbline_policy_revision 2")
		w.Policy("version: nonsense")
		s.Reload()
		text = awaitMetrics(s, `plumbline_drift{control="oidc",org="acme",status="drifted"} 2`,
			`plumbline_coverage_gaps{org="absent"} 1`,
			"plumbline_policy_load_error 1", `plumbline_rate_limit{org="acme"} 5000`, `plumbline_graphql_rate_limit{org="acme"} 4000`,
			`plumbline_github_requests_total{code="200",method="QUERY"}`,
			`plumbline_last_pass_age_seconds{org="acme",pass="poll"}`)
		wantNoText(t, text, `"web"`, "/web")
		wantMetricsInUse(t, text)
	}, simulator.Options{Limits: simulator.Limits{Hourly: 5000, GraphQLHourly: 4000}})
}

// wantMetricsInUse holds the rules, the dashboard and the docs to a real scrape: names, and the labels that select.
func wantMetricsInUse(t *testing.T, scrape string) {
	t.Helper()
	use, label := regexp.MustCompile(`\b(plumbline_[a-z_]+)(\{[^}]*)?`), regexp.MustCompile(`(\w+)[=!]`)
	for _, name := range []string{"deploy/prometheus/alerts.yml", "deploy/grafana/dashboard.json", "docs/operations.md"} {
		file, err := os.ReadFile(filepath.Join(testenv.ModuleRoot(), name))
		must(t, err)
		uses := use.FindAllStringSubmatch(string(file), -1)
		if len(uses) == 0 {
			t.Errorf("%s uses no metric", name)
		}
		for _, used := range uses {
			series := regexp.MustCompile(`(?m)^` + used[1] + `(_count)?[{ ].*`).FindString(scrape)
			if series == "" {
				t.Errorf("%s uses %s, which /metrics lacks", name, used[1])
			}
			for _, selected := range label.FindAllStringSubmatch(used[2], -1) {
				wantText(t, series, selected[1]+`="`)
			}
		}
		if strings.HasPrefix(name, "docs/") {
			for _, served := range regexp.MustCompile(`# TYPE (plumbline_\w+)`).FindAllStringSubmatch(scrape, -1) {
				wantText(t, string(file), "`"+served[1]+"`")
			}
		}
	}
}

func TestMetricsAreNotPublic(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	s, _ := opsServe(w)
	want := func(status int, header http.Header) {
		t.Helper()
		if got, body := s.Do(http.MethodGet, "/metrics", header, nil); got != status ||
			strings.Contains(body, "acme") != (status == http.StatusOK) {
			t.Errorf("with %v: got %d, want %d", header, got, status)
		}
	}
	want(http.StatusOK, nil)
	want(http.StatusForbidden, http.Header{"X-Forwarded-For": {"127.0.0.1"}})
	w.Set("METRICS_TOKEN", "sesame")
	s = s.Restart()
	want(http.StatusUnauthorized, nil)
	want(http.StatusUnauthorized, http.Header{"Authorization": {"Bearer other"}})
	want(http.StatusOK, http.Header{"Authorization": {"Bearer sesame"}, "X-Forwarded-For": {"127.0.0.1"}})
}

func TestSIGTERMFinishesAWriteAndItsLogSaysWhereAndWhy(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		s, web := opsServe(w)
		arrived, release := make(chan struct{}, 1), make(chan struct{})
		w.Intercept(func(r simulator.Request) *simulator.Failure {
			if r.Matches("PUT /repos/*") && r.Actor != "mallory" && !strings.Contains(string(r.Body), "disabled") {
				arrived <- struct{}{}
				<-release
			}
			return nil
		})
		before := len(w.Deliveries())
		w.As("mallory").Put(web.Ruleset("main").Path, `{"enforcement":"disabled"}`)
		<-arrived
		s.ended.Store(true)
		s.Signal(syscall.SIGTERM)
		w.Await("the port to close", func() bool { status, _ := s.Get("/healthz"); return status == 0 })
		close(release)
		<-s.exited

		writes, err := w.Store().Writes(t.Context(), store.Filter{Limit: 1})
		must(t, err)
		if !s.cmd.ProcessState.Success() || writes[0].Reason != store.ForRepair || writes[0].Result != store.Applied {
			t.Errorf("the server ended with %v, and the last write is %+v", s.cmd.ProcessState, writes[0])
		}
		type entry struct{ Org, Repo, Control, Delivery, Message string }
		want := entry{"acme", "web", "ruleset/main", w.Deliveries()[before].GUID, "write applied"}
		if !slices.ContainsFunc(strings.Split(s.Log(), "\n"), func(line string) bool {
			var got entry
			return json.Unmarshal([]byte(line), &got) == nil && got == want
		}) {
			t.Errorf("the log has no line with %+v", want)
		}
	})
}

func TestHealthcheckFollowsTheServer(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	s, _ := opsServe(w)
	w.Set("LISTEN", strings.TrimPrefix(s.address, "127.0.0.1"))
	w.Run("healthcheck").Want(0)
	s.Stop()
	w.Run("healthcheck").Want(1, "refused")
}

func TestAServerGoesOnFromABackupThatWasCopiedToPostgres(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	s, web := opsServe(w)
	file := w.Setting("DATABASE")
	w.Run("store", "backup", "backup.db").Want(0, "Wrote backup.db")
	history := w.Run("history").Want(0, "ruleset/main").Stdout
	w.Run("store", "copy", file).Want(1, "postgres:// URL in PLUMBLINE_DATABASE")

	w.Postgres()
	w.Run("store", "copy", file).Want(1, "a server is using")
	s.Stop()
	w.Run("store", "copy", "backup.db").Want(0, "journal", "Copied")
	if copied := w.Run("history").Want(0).Stdout; copied != history {
		t.Errorf("the history was\n%s\nand is now\n%s", history, copied)
	}
	// Only a store that knows what Plumbline made can delete it.
	w.Policy("{version: 1, mode: enforce, orgs: [acme]}").Serve()
	w.Await("the ruleset to go", func() bool { return web.Ruleset("main").ID == 0 })
}

func TestAServerAppliesRetention(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	must(t, w.Store().Update(t.Context(), func(tx *store.Tx) (err error) {
		for number := range int64(2) {
			revision := store.Revision{Number: number + 1, At: time.Now().AddDate(-2, 0, 0)}
			if err == nil {
				err = tx.AddRevision(t.Context(), revision, nil)
			}
		}
		return err
	}))
	opsServe(w)
	if revisions, err := w.Store().Revisions(t.Context()); err != nil || len(revisions) != 2 || revisions[0].Number != 2 {
		t.Errorf("want the revisions 2 and 3, got %+v, %v", revisions, err)
	}
}

func TestWorkThatNoServerDoesAnyMoreIsNoBacklog(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Postgres()
	s, web := opsServe(w)
	orgs, err := w.Store().Orgs(t.Context())
	must(t, err)
	// A server with PLUMBLINE_NOTIFY_URL leaves this behind.
	must(t, w.Store().Enqueue(t.Context(), store.WorkItem{WorkKey: store.WorkKey{Org: orgs[0].ID, Task: "notify"}}))
	w.Disable("mallory", web.Ruleset)
	awaitMetrics(s, "plumbline_time_to_repair_seconds_count 1", `plumbline_queue_depth{state="ready"} 0`)
}

func TestAServerStartsWhileGitHubHangs(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(opsPolicy)
	w.Intercept(func(simulator.Request) *simulator.Failure {
		<-t.Context().Done()
		return nil
	})
	_, metrics := w.Serve().Get("/metrics")
	wantText(t, metrics, `plumbline_github_requests_total{code="0",method="GET"} 1`)
}
