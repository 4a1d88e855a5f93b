package e2e

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	auditLogRoute = "GET /orgs/acme/audit-log"
	auditPolicy   = `
		version: 1
		mode: enforce
		orgs: [acme]
		rulesets: [{name: main, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}]
		`
)

// auditOrg returns acme with its report repository and one other.
func auditOrg(w *world, tier simulator.Plan) (acme *simulator.Org, reports, web *simulator.Repo) {
	acme = w.AddOrg("acme", tier).Install()
	return acme, acme.AddRepo(".plumbline"), acme.AddRepo("web")
}

// auditPoll has the server poll an org now, and finish what that brings.
func auditPoll(w *world) {
	w.t.Helper()
	must(w.t, w.Store().Enqueue(w.t.Context(), work.Poll(auditOrgID(w))))
	w.Idle()
}

func auditOrgID(w *world) int64 {
	orgs, err := w.Store().Orgs(w.t.Context())
	must(w.t, err)
	if i := slices.IndexFunc(orgs, func(o store.Org) bool { return o.Login == "acme" }); i >= 0 {
		return orgs[i].ID
	}
	return 0
}

// auditArchive returns the archive's entries, sorted.
func auditArchive(w *world) (lines []string) {
	for result, err := range (audit.Search{Orgs: store.OrgSet{AllBut: true}}).All(w.t.Context(), w.Store().Queries) {
		must(w.t, err)
		if result.Summary == "" && !strings.HasPrefix(result.Action, "plumbline.") {
			lines = append(lines, string(result.JSON))
		}
	}
	slices.Sort(lines)
	return lines
}

func auditAwaitCopy(w *world, org *simulator.Org) {
	w.t.Helper()
	w.Await("the archive to equal GitHub's log", func() bool {
		return slices.Equal(auditArchive(w), slices.Sorted(slices.Values(org.AuditLog())))
	})
}

// auditRepairs returns the latest repair of each control.
func auditRepairs(w *world) map[string]store.Write {
	writes, err := w.Store().Writes(w.t.Context(), store.Filter{})
	must(w.t, err)
	repairs := map[string]store.Write{}
	for _, write := range slices.Backward(writes) {
		if write.Reason == store.ForRepair && write.Result == store.Applied {
			repairs[strings.TrimSpace(write.Repo+" "+write.Control)] = write
		}
	}
	return repairs
}

func auditComments(reports *simulator.Repo) string {
	var all []string
	for _, issue := range reports.Issues() {
		for _, comment := range reports.Issue(issue.Number).Comments {
			all = append(all, comment.Body)
		}
	}
	return strings.Join(all, "\n")
}

func TestArchiveLosesAndDoublesNothing(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, reports, _ := auditOrg(w, simulator.Enterprise)
		for i := range 450 {
			// Runs of 150 share a timestamp, and the oldest are beyond GitHub's default of three months.
			acme.AddAuditEntry(time.Now().Truncate(time.Hour).AddDate(0, 0, -1-i/150*80), "mona", "repo.access",
				map[string]any{"n": i, "note": "<é>"})
		}
		w.Policy(auditPolicy + `audit: {alerts: [{name: went-public, query: "action:repo.access"}]}`)
		w.Fail(auditLogRoute, 1, simulator.Failure{Status: http.StatusBadGateway})
		killed := make(chan struct{})
		var laterPages atomic.Int32
		stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
			if strings.Contains(r.Query, "after=") && laterPages.Add(1) == 2 {
				<-killed
			}
			return nil
		})
		s := w.Serve()
		w.Await("the middle of the backfill", func() bool { return laterPages.Load() >= 2 })
		s.Kill()
		close(killed)
		stop()
		w.Set("POLL", "200ms").Set("SWEEP", "1s").Serve()
		auditAwaitCopy(w, acme)

		// The late one lies behind more than a page of newer entries.
		for i := range 120 {
			acme.AddAuditEntry(time.Now().Add(-time.Hour), "hubot", "team.create", map[string]any{"n": i})
		}
		acme.AddAuditEntry(time.Now().Add(-2*time.Hour), "late", "team.destroy", nil)
		auditAwaitCopy(w, acme)
		if got := strings.Count(w.Run("audit", "-actor:mona", "action:team", "--format=json").Want(0, `"actor":"late"`).
			Stdout, "\n"); got != 121 {
			t.Errorf("found %d entries, want 121", got)
		}
		wantNoText(t, auditComments(reports), "went-public")
	})
}

func TestRetentionKeepsOnlyRecentEntries(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, _ := auditOrg(w, simulator.Enterprise)
	acme.AddAuditEntry(time.Now().AddDate(0, 0, -40), "ancient", "team.create", nil)
	acme.AddAuditEntry(time.Now().AddDate(0, 0, -20), "recent", "team.create", nil)
	s := w.Policy(auditPolicy+`audit:`).Set("POLL", "200ms").Set("SWEEP", "300ms").Serve()
	auditAwaitCopy(w, acme)
	w.Policy(auditPolicy + `audit: {retention: 30d}`)
	s.Reload()
	s.AwaitLog("older than 30d are deleted for good")
	reads := len(w.Requests(auditLogRoute))
	w.Await("some sweeps", func() bool { return len(w.Requests(auditLogRoute)) > reads+6 })
	w.Run("audit", "action:team").Want(0, "ancient")
	// A week passes.
	const archive store.Note[map[string]any] = "audit"
	must(t, w.Store().Update(t.Context(), func(tx *store.Tx) error {
		state, err := archive.Get(t.Context(), tx.Queries, acme.ID)
		state["shortened_at"] = time.Now().AddDate(0, 0, -7)
		return errors.Join(err, archive.Put(t.Context(), tx, acme.ID, state))
	}))
	w.Await("the old entry to go", func() bool { return !strings.Contains(strings.Join(auditArchive(w), ""), "ancient") })
	w.Run("audit", "action:team").Want(0, "recent")

	w.Policy("version: 1\norgs: [other]")
	w.Await("the org to leave", func() bool {
		org, err := w.Store().Org(t.Context(), auditOrgID(w))
		return err == nil && org.Name == ""
	})
	must(t, w.Store().Prune(t.Context(), time.Now().AddDate(0, 0, 11)))
	w.Run("audit", "action:team").Want(0, "No entries")
	w.Run("audit", "action:repo.create").Want(0, "acme/web")
}

func TestTheAuditLogsLimitDelaysNoRepair(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, _ := auditOrg(w, simulator.Enterprise)
	w.Configure(func(o *simulator.Options) { o.Limits.AuditLog = 1 })
	w.Policy(auditPolicy + `audit:`).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	auditPoll(w)
	if asked := w.Requests(auditLogRoute); !slices.ContainsFunc(asked, func(r simulator.Request) bool {
		return r.Status == http.StatusForbidden
	}) {
		t.Errorf("want a request that met the limit, got %v", asked)
	}
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	w.Await("the repair", func() bool { return acme.Ruleset("main").Enforcement == "active" })
}

func TestAnArchiveThatFallsBehindSaysSo(t *testing.T) {
	t.Parallel()
	for name, isBackfill := range map[string]bool{"latest": false, "earlier": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme, reports, _ := auditOrg(w, simulator.Enterprise)
			stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
				// The backfill asks for everything since before GitHub began.
				if r.Matches(auditLogRoute) && strings.Contains(r.Query, "2006-") == isBackfill {
					return &simulator.Failure{Status: http.StatusUnprocessableEntity}
				}
				return nil
			})
			w.Policy(auditPolicy + `audit:`).Serve()
			told := func() bool {
				return slices.ContainsFunc(reports.Issues(), func(i simulator.Issue) bool { return strings.Contains(i.Body, "audit/"+name) })
			}
			w.Await("the report to say so", told)
			stop()
			auditAwaitCopy(w, acme)
			w.Await("the report to take it back", func() bool { return !told() })
		})
	}
}

func TestWithoutAnAuditLogTheJournalIsSearched(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, reports, _ := auditOrg(w, simulator.Team)
	w.Policy(auditPolicy + `audit:`).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	w.Idle()
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	w.Await("the repair", func() bool { return len(auditRepairs(w)) == 1 })
	w.InLine().WantFinding("acme audit", plan.Unsupported, "needs GitHub Enterprise")
	found := w.Run("audit", "actor:mallory operation:modify org:acme").Want(0, "plumbline.repair", "ruleset/main")
	wantNoText(t, found.Stdout, "plumbline.rollout")
	reports.OpenIssue(simulator.Owner, "Who?", "/plumbline audit actor:mallory")
	w.Await("the answer", func() bool { return strings.Contains(auditComments(reports), "plumbline.repair") })
	wantText(t, auditComments(reports), "not being archived")
}

func TestAuditCommandSeesOnlyItsOwnOrg(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, reports, web := auditOrg(w, simulator.Enterprise)
	acme.AddMember("dev")
	reports.AddCollaborator("dev", "admin")
	acme.AddAuditEntry(time.Now(), "ours", "team.create", map[string]any{"user": "@all|x"})
	w.AddOrg("other", simulator.Enterprise).Install().AddAuditEntry(time.Now(), "theirs", "team.create", nil)
	w.Policy("version: 1\norgs: [acme, other]\naudit:").Serve()
	w.Await("both archives", func() bool { return strings.Count(strings.Join(auditArchive(w), ""), "team.create") == 2 })
	ask := func(repo *simulator.Repo, by, query string) string {
		number := repo.OpenIssue(by, "Search", "/plumbline audit "+query)
		w.Await("the answer", func() bool { return len(repo.Issue(number).Comments) == 1 })
		answer := repo.Issue(number).Comments[0].Body
		wantNoText(t, answer, "theirs")
		return answer
	}
	wantText(t, ask(reports, simulator.Owner, "action:team"), "1 entry", "`ours`", "`user @all\\|x`")
	wantText(t, ask(reports, simulator.Owner, "org:other"), "0 entries")
	wantText(t, ask(reports, simulator.Owner, "acton:team"), "at character 1", "did you mean action?")
	wantNoText(t, ask(reports, "dev", "action:team"), "`ours`")
	wantText(t, ask(web, simulator.Owner, "action:team"), "only in its report repository")
	w.Run("audit", "action:team").Want(0, "ours", "theirs")
	wantNoText(t, w.Run("audit", "--org", "other").Want(0, "theirs").Stdout, "ours")
}

func TestAnAlertIsToldOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, reports, web := auditOrg(w, simulator.Enterprise)
	w.Policy(auditPolicy + `audit:
		  alerts:
		  - {name: went-public, query: "action:repo.access"}
		  - {name: by-mallory, query: "actor:mallory org:acme"}
		  - {name: elsewhere, query: "org:other"}
		  - {name: silenced, query: "action:repo", mode: "off"}`)
	s := w.Set("POLL", "200ms").Serve()
	w.Await("the report", func() bool { return acme.Ruleset("main").ID != 0 && len(reports.Issues()) == 1 })
	auditAwaitCopy(w, acme)

	w.Fail("POST /repos/acme/.plumbline/issues/*/comments", 1, simulator.Failure{Status: http.StatusBadGateway, AfterWrite: true})
	w.As("mallory").Patch(web.Path(), `{"visibility":"public"}`)
	w.Await("the alert", func() bool { return auditComments(reports) != "" })
	s.Kill()
	for range 70 {
		acme.AddAuditEntry(time.Now(), "eve", "repo.access", nil)
	}
	w.Serve()
	w.Await("the later alerts", func() bool { return strings.Count(auditComments(reports), "`eve`") >= 70 })
	// Alerts are told in order, so any repetition comes before this one.
	acme.AddAuditEntry(time.Now(), "last", "repo.access", nil)
	w.Await("the last alert", func() bool { return strings.Contains(auditComments(reports), "`last`") })
	told := auditComments(reports)
	wantText(t, told, "`went-public, by-mallory`", "`web`")
	wantNoText(t, told, "elsewhere", "silenced")
	if strings.Count(told, "`mallory`") != 1 || strings.Count(told, "`eve`") != 70 {
		t.Errorf("want each entry once in:\n%s", told)
	}
}
