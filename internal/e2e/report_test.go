package e2e

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/renderer/html"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// reportHostile is a name that would do harm if it were not kept text.
const reportHostile = "x` | <img src=x> @octocat [a](https://evil.example) </details> /plumbline apply org"

// reportPolicy has the ruleset "main", with some rules, in acme.
func reportPolicy(mode string, rules ...string) string {
	return fmt.Sprintf("version: 1\nmode: %s\norgs: [acme]\nrulesets:\n%s", mode, reportRuleset("main", rules...))
}

func reportRuleset(name string, rules ...string) string {
	return fmt.Sprintf("  - {name: %q, conditions: {ref_name: {include: [\"~DEFAULT_BRANCH\"]}}, rules: [{type: %s}]}\n", name,
		strings.Join(rules, "}, {type: "))
}

// reportAwait waits until the App's one issue in a repository is in a state and holds some texts.
func reportAwait(w *world, repo *simulator.Repo, state string, parts ...string) (found simulator.Issue) {
	w.t.Helper()
	w.Await(fmt.Sprintf("a report that is %s and says %q", state, parts), func() bool {
		own := 0
		for _, issue := range repo.Issues() {
			if issue.Author == w.Bot() {
				own, found = own+1, issue
			}
		}
		if own > 1 {
			w.t.Fatalf("the App has opened %d issues", own)
		}
		says := found.State == state
		for _, part := range parts {
			says = says && strings.Contains(found.Body, part)
		}
		return says
	})
	return found
}

// reportWantInert fails if Markdown renders to a link, image, mention or command. With -artifacts it keeps the HTML.
func reportWantInert(t *testing.T, markdown string) {
	t.Helper()
	var page bytes.Buffer
	must(t, goldmark.New(goldmark.WithExtensions(extension.GFM), goldmark.WithRendererOptions(html.WithUnsafe())).
		Convert([]byte(markdown), &page))
	must(t, os.WriteFile(filepath.Join(t.ArtifactDir(), "page.html"), page.Bytes(), 0o600))
	live := regexp.MustCompile(`(?s)<code.*?</code>`).ReplaceAllString(page.String(), "")
	wantNoText(t, live, "<a ", "<img", "@octocat")
	if strings.Count(live, "</details>") != strings.Count(live, "<details>") ||
		regexp.MustCompile(`(?m)^\s*/plumbline`).MatchString(markdown) {
		t.Errorf("text has become markup or a command in:\n%s", markdown)
	}
}

func TestReportFollowsTheOrg(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme := w.AddOrg("acme", simulator.Team).Install()
		home := acme.AddRepo(".plumbline")
		decoy := home.OpenIssue("mallory", "Plumbline report", "All is well.")
		s := w.Policy(reportPolicy("report", "deletion")).Serve()
		first := reportAwait(w, home, "open", "1 drifted", "ruleset/main", "set the control's mode")

		w.Policy(reportPolicy("enforce", "deletion"))
		s.Reload()
		reportAwait(w, home, "closed", "Nothing to do")
		w.Await("the ruleset", func() bool { return acme.Ruleset("main").ID != 0 })
		w.Idle()
		w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
		repaired := reportAwait(w, home, "closed", "Latest repairs", "mallory", "enforcement")
		writes, err := w.Store().Writes(context.Background(), store.Filter{Limit: 1})
		must(t, err)
		wantText(t, repaired.Body, "| "+writes[0].ID+" |")

		w.Policy("version: 1\norgs: [acme]\nrulesetz: []")
		s.Reload()
		if reopened := reportAwait(w, home, "open", "The newest policy is not in force", "rulesetz"); reopened.Number != first.Number {
			t.Errorf("the report moved from issue %d to %d", first.Number, reopened.Number)
		}
		w.As("mallory").Patch(fmt.Sprintf("%s/issues/%d", home.Path(), first.Number), `{"state":"closed","body":"Nothing to see."}`)
		reportAwait(w, home, "open", "rulesetz")
		home.DeleteIssue(first.Number)
		reportAwait(w, home, "open", "rulesetz")

		w.Policy(reportPolicy("enforce", "deletion"))
		s.Reload()
		reportAwait(w, home, "closed", "Nothing to do", "mallory")
		wantText(t, home.Issue(decoy).Body, "All is well.")
	})
}

func TestOnlyTheAppsOrgReadsWhyThePolicyIsBroken(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	homes := map[string]*simulator.Repo{}
	for _, login := range []string{"acme", "named", "unit-1"} {
		homes[login] = w.AddOrg(login, simulator.Team).Install().AddRepo(".plumbline")
	}
	const good = "version: 1\norgs: [acme, named, unit-*]\n"
	s := w.Policy(good).Serve()
	reportAwait(w, homes["unit-1"], "closed")
	w.Policy(good + "overrides: [{orgs: [takeover-target/web]}]\n")
	s.Reload()
	reportAwait(w, homes["acme"], "open", "a broken policy", "takeover-target")
	wantNoText(t, reportAwait(w, homes["named"], "open", "a broken policy", "admins can see why").Body, "takeover-target")
	wantNoText(t, reportAwait(w, homes["unit-1"], "closed", "is not in force").Body, "takeover-target")
}

func TestReportCostsOneRequestPerPoll(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(reportPolicy("report", "deletion"))
	acme := w.AddOrg("acme", simulator.Team).Install()
	s := w.Serve()
	// wantPolls checks that each poll reads the org's rulesets, and sends one request for the report.
	wantPolls := func(forReport string) {
		t.Helper()
		w.Idle()
		want := []string{"GET /orgs/acme/rulesets", forReport}
		for poll := range 3 {
			w.ResetRequests()
			w.Poll(acme)
			var got []string
			for _, request := range w.Requests() {
				got = append(got, request.String())
			}
			slices.Sort(got)
			if !slices.Equal(got, want) {
				t.Errorf("poll %d sent %q, want %q", poll+1, got, want)
			}
		}
	}
	s.AwaitLog("create the private repository `acme/.plumbline`")
	wantPolls("GET /repos/acme/.plumbline")
	w.Plan().WantFinding("acme report", plan.OK, "no report issue")

	var home *simulator.Repo
	w.Silently(func() { home = acme.AddRepo(".plumbline") })
	w.Poll(acme)
	// Without its event, nothing says who created it.
	home.Comment(reportAwait(w, home, "open", "confirm").Number, simulator.Owner, "/plumbline apply org")
	issue := reportAwait(w, home, "open", "1 drifted")
	wantPolls(fmt.Sprint("GET /repos/acme/.plumbline/issues/", issue.Number))
	wantNoText(t, w.Run("plan").Want(2).Stdout, "no report issue")

	w.Silently(func() { home.DeleteIssue(issue.Number) })
	w.Poll(acme)
	reportAwait(w, home, "open", "1 drifted")
}

func TestReportStaysOutOfUnfitRepositories(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(strings.Replace(reportPolicy("report", "deletion"), "[acme]", "[open, mute, frozen, denied]", 1))
	for org, spec := range map[string]simulator.RepoSpec{
		"open": {Visibility: "public"}, "mute": {Settings: map[string]any{"has_issues": false}}, "frozen": {Archived: true},
		"denied": {},
	} {
		w.AddOrg(org, simulator.Team).Install().AddRepo(".plumbline", spec)
	}
	w.Org("denied").SetPermission("issues", "read")
	s := w.Serve()
	for _, why := range []string{"`open/.plumbline` is public", "`mute/.plumbline` has issues switched off",
		"`frozen/.plumbline` is archived", "`issues: write`"} {
		s.AwaitLog(why)
	}
	w.Idle()
	w.NoWrites()

	home := w.Org("open").Repo(".plumbline")
	home.SetVisibility("private")
	reportAwait(w, home, "open", "ruleset/main")

	// Without its event, the change must still be noticed before the next edit.
	w.Silently(func() { home.SetVisibility("public") })
	w.ResetRequests()
	w.Policy(strings.Replace(reportPolicy("report", "deletion"), "[acme]", "[open]", 1) + reportRuleset("secret", "creation"))
	s.Reload()
	wantNoText(t, reportAwait(w, home, "closed", "no longer reports here").Body, "ruleset/")
	for _, write := range w.Writes() {
		wantNoText(t, string(write.Body), "ruleset/")
	}
}

func TestReportIsOpenedOnce(t *testing.T) {
	t.Parallel()
	for name, crash := range map[string]bool{"lost answer": false, "crash": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Policy(reportPolicy("report", "deletion"))
			home := w.AddOrg("acme", simulator.Team).Install().AddRepo(".plumbline")
			lost := simulator.Failure{AfterWrite: true, Status: http.StatusBadGateway}
			w.Fail("POST /repos/acme/.plumbline/issues", simulator.Always, lost)
			stopFailing := w.Intercept(func(r simulator.Request) *simulator.Failure {
				if crash && r.Matches("GET /repos/acme/.plumbline/issues") && len(home.Issues()) > 0 {
					return &simulator.Failure{Status: http.StatusBadGateway}
				}
				return nil
			})
			s := w.Serve()
			w.Await("the issue", func() bool { return len(home.Issues()) > 0 })
			w.Policy(reportPolicy("report", "deletion") + reportRuleset("tags", "creation"))
			if crash {
				s.Kill()
				stopFailing()
				w.Serve()
			} else {
				s.Reload()
			}
			reportAwait(w, home, "open", "2 drifted")
		})
	}
}

func TestReportSaysWhatToDoInPlainText(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	home := acme.AddRepo(".plumbline")
	web := acme.AddRepo("web")
	acme.AddRepos("svc", 12)
	text := func(rules ...string) string {
		return reportPolicy("enforce", rules...) +
			strings.Replace(reportRuleset(reportHostile, "creation"), "{name", "{mode: manual, name", 1) +
			strings.Replace(reportRuleset("trial", "creation"), "{name", "{enforcement: evaluate, name", 1) + dedent(`
			limits: {max_changes: 5}
			repositories: [{name: hygiene, mode: report, settings: {delete_branch_on_merge: true}}]
			registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]`)
	}
	s := w.Policy(text("deletion", "non_fast_forward")).Serve()
	w.Await("the ruleset", func() bool { return acme.Ruleset("main").ID != 0 })
	w.Idle()
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	reportAwait(w, home, "open", "mallory")

	acme.AddMember("dave")
	acme.AddOwner("olive")
	web.AddCollaborator("dave", "admin")
	web.OpenIssue("dave", "Hotfix", "/plumbline waive ruleset/main for 2h because "+reportHostile)
	reportAwait(w, home, "open", "1 waiver to approve")
	asked := web.OpenIssue("dave", "Migration", "/plumbline waive repository/hygiene for 1h because we are migrating")
	reportAwait(w, home, "open", "2 waivers to approve")
	web.Comment(asked, "olive", "/plumbline approve W2")
	w.Policy(text("deletion"))
	s.Reload()
	// A hold is stored just before its plan, so one edit of the report may have the hold without the warning.
	issue := reportAwait(w, home, "open", "1 waiver to approve, 1 held", "Before applying", "Unsupported", "Unknown")
	wantText(t, issue.Body, "`/plumbline approve W1`", "`/plumbline unwaive W2`", "`/plumbline apply org`",
		"PLUMBLINE_SECRET_NPM", "for 2h",
		"**Before applying:** Weakens protection: the rule non_fast_forward is removed", "· `delete_branch_on_merge`",
		"Make the change with `/plumbline apply org`")
	reportWantInert(t, issue.Body)
}

func TestReportIsQuietDuringARollout(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("WRITES_PER_MINUTE", "1200").
		Policy("version: 1\nmode: enforce\norgs: [acme]\noidc: {include_claim_keys: [repo, context]}")
	acme := w.AddOrg("acme", simulator.Team).Install()
	home, repos := acme.AddRepo(".plumbline"), acme.AddRepos("svc", 60)
	w.Serve()
	w.Await("the rollout", func() bool { return len(w.Requests("PUT /repos/*")) > len(repos) })
	reportAwait(w, home, "closed", "Nothing to do")
	if writes := w.Requests("POST /repos/*/issues", "PATCH /repos/*/issues/*"); len(writes) != 2 {
		t.Errorf("want the issue opened and closed, and no more, got %v", writes)
	}
}

func TestALargeReportCatchesUpAfterItsRest(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	home := acme.AddRepo(".plumbline")
	// With the report's own repository, 41 repositories times 25 rulesets give over a thousand findings.
	repos := acme.AddRepos("svc", 40)
	policy := "version: 1\norgs: [acme]\nrulesets:\n"
	for i := range 25 {
		policy += strings.Replace(reportRuleset(fmt.Sprint("r", i), "deletion"), "{name", "{level: repo, name", 1)
	}
	// The findings are stored before the server starts. Reporting them as they came would use up the issue's quick edits.
	w.Policy(policy).Apply()
	w.Serve()
	reportAwait(w, home, "open", "1,025 drifted")
	repos[0].Delete()
	reportAwait(w, home, "open", "1,000 drifted")
}

func TestReportTellsOfARepairThatKeepsFailing(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	reportAwait(d.world, d.report, "closed", "Nothing to do")
	stop := d.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("PUT /orgs/acme/rulesets/*") && !strings.Contains(string(r.Body), "disabled") {
			return &simulator.Failure{Status: http.StatusInternalServerError}
		}
		return nil
	})
	d.As("mallory").Put(d.acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	reportAwait(d.world, d.report, "open", "1 drifted", "keeps failing")
	stop()
	reportAwait(d.world, d.report, "closed", "Nothing to do", "`mallory`")
}
