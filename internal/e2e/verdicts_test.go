package e2e

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/evidence"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

type verdicts struct {
	evidence.Heading
	Repos       []evidence.Row `json:"repos"`
	OrgControls []evidence.Row `json:"org_controls"`
}

// wantVerdicts checks the rows of the repositories, in order, each as "REPO VERDICT".
func wantVerdicts(w *world, want string, args ...string) (v verdicts) {
	w.t.Helper()
	out := w.Run(append([]string{"evidence", "--by=repo", "--format=json"}, args...)...).Want(0)
	out.Decode(&v)
	var got []string
	for _, row := range v.Repos {
		got = append(got, row.Repo+" "+string(row.Verdict))
	}
	if strings.Join(got, ", ") != want {
		w.t.Fatalf("with %q, want %q, got:\n%s", args, want, out.Stdout)
	}
	return v
}

// moment returns the present as the value of a flag. The journal's times, which are in milliseconds, fall on either side.
func moment(w *world) string {
	now := time.Now().Truncate(time.Millisecond).Add(time.Millisecond)
	w.Await("the clock", func() bool { return time.Since(now) > time.Millisecond })
	return now.UTC().Format(time.RFC3339Nano)
}

// auditedOrg has the guide's policy in force, with web and api in production.
func auditedOrg(w *world, tier simulator.Plan) (acme *simulator.Org, web *simulator.Repo, s *server) {
	acme = w.AddOrg("acme", tier).Install()
	web, api := acme.AddRepo("web"), acme.AddRepo("api")
	acme.AddRepo("notes")
	w.Policy("version: 1\nmode: enforce\norgs: [acme]\n" +
		"properties: [{name: tier, value_type: single_select, allowed_values: [production, sandbox], values_editable_by: org_actors}]")
	w.Converge()
	web.SetProperty("tier", "production")
	api.SetProperty("tier", "production")
	s = w.Example("audit").Serve()
	w.Await("the ruleset", func() bool { return acme.Ruleset("production").ID != 0 })
	w.Idle()
	return acme, web, s
}

func setTier(w *world, login string, repo *simulator.Repo, tier string) {
	w.t.Helper()
	w.As(login).Patch(repo.Path()+"/properties/values", `{"properties":[{"property_name":"tier","value":"`+tier+`"}]}`)
	w.Idle()
}

func TestEvidenceShowsARepositoryThatLeftAndCameBack(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, web, _ := auditedOrg(w, simulator.Team)
		acme.AddOwner("olive")
		wantVerdicts(w, "api protected, web protected")
		before := moment(w)
		setTier(w, "olive", web, "sandbox")
		setTier(w, "olive", web, "production")
		after := moment(w)

		v := wantVerdicts(w, "web gaps, api protected")
		gap := v.Repos[0].Gaps[0]
		if len(v.Repos[0].Gaps) != 1 || gap.Who != "olive" || gap.Why != "tier changed to sandbox" || !gap.Until.After(gap.From) {
			t.Errorf("want one gap, by olive, that has ended, got %+v", v.Repos[0])
		}
		wantVerdicts(w, "api protected, web protected", "--until", before)
		wantVerdicts(w, "api protected, web protected", "--since", after)
		wantVerdicts(w, "api protected", "--repo", "acme/API", "--control", "ruleset")
		wantVerdicts(w, "", "--control", "organization")

		answer := []string{"1 of 2 repositories protected throughout", "acme/web was out of ruleset/production", "sandbox by olive"}
		for _, by := range [][]string{nil, {"--by=repo"}, {"--by=requirement"}} {
			args := append([]string{"evidence"}, by...)
			lines := strings.Split(w.Run(args...).Want(0).Stdout, "\n")
			wantText(t, lines[2], append(answer, "Verdict: gaps")...)
			w.Run(append(args, "--format=json")...).Want(0, append(answer, "{\n  \"verdict\": \"gaps\"")...)
			rows, err := csv.NewReader(strings.NewReader(w.Run(append(args, "--format=csv")...).Want(0).Stdout)).ReadAll()
			must(t, err)
			wantText(t, strings.Join(rows[1], " "), answer...)
		}
		covered := evidenceOf(w, "--control", "ruleset/production").Controls[0].Repos
		if got := fmt.Sprint(covered.Covered, covered.Partly, covered.Excluded); got != "[api] [web] [notes]" {
			t.Errorf("covered, partly covered and excluded are %s", got)
		}
		w.Run("evidence", "--repo", "wbe").Want(1, `no repository called "wbe"`)
		w.Run("evidence", "--control", "ruleset/prod").Want(1, `no control called "ruleset/prod"`)
		w.Run("evidence", "--by", "team").Want(1, "repo, requirement")
	})
}

func TestEvidenceCoversNoRepositoryBeforeItExisted(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, _ := auditedOrg(w, simulator.Team)
	before := moment(w)
	acme.AddRepo("late", simulator.RepoSpec{Properties: map[string]any{"tier": "production"}})
	w.Idle()

	wantVerdicts(w, "api protected, web protected", "--until", before)
	wantNoText(t, w.Run("evidence", "--until", before).Want(0, "2: api, web").Stdout, "late")
	late := wantVerdicts(w, "api protected, late protected, web protected").Repos[1]
	if made, _ := time.Parse(time.RFC3339Nano, before); late.From.Before(made) {
		t.Errorf("it is protected from %s, before it was made at %s", late.From, before)
	}
	for _, period := range [][]string{{"--since=3d"}, {"--since=3d", "--until=2d"}} {
		wantNoText(t, w.Run(append([]string{"evidence", "--by=repo"}, period...)...).Want(0).Stdout, "| protected | acme | web")
	}
}

func TestEvidenceDoesNotCountPrivateRepositoriesOnFree(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Free).Install()
	site := acme.AddRepo("site", simulator.RepoSpec{Visibility: "public"})
	acme.AddRepo("web", simulator.RepoSpec{Visibility: "private"})
	w.Policy(auditPolicy).Serve()
	w.Await("the ruleset", func() bool { return site.Ruleset("main").ID != 0 })
	w.Idle()

	if v := wantVerdicts(w, "web gaps, site protected"); len(v.Repos[0].Gaps) != 1 || !v.Repos[0].Gaps[0].Until.IsZero() {
		t.Errorf("want one gap that lasts, got %+v", v.Repos[0])
	}
	if got := evidenceOf(w).Controls[0].Repos; !slices.Equal(got.Covered, []string{"site"}) || len(got.Unsupported) != 1 {
		t.Errorf("want only the public one covered, got %+v", got)
	}
}

func TestEvidenceHasAGapForEachWayOfGoingWithout(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, s := auditedOrg(w, simulator.Enterprise)
	// during does something and takes it back. It wants the gap in that time, and none before the next.
	during := func(rows, why string, steps ...func()) {
		t.Helper()
		since := moment(w)
		for _, step := range steps {
			step()
			w.Idle()
		}
		wantText(t, fmt.Sprint(wantVerdicts(w, rows, "--since", since).Repos[0].Gaps), why)
		wantVerdicts(w, "api protected, web protected", "--since", moment(w))
	}
	run := func(args ...string) func() { return func() { w.Run(args...).Want(0) } }
	edit := func(edits ...string) func() {
		return func() {
			head, err := w.Store().Head(t.Context())
			must(t, err)
			w.Example("audit", edits...)
			s.Reload()
			w.Await("the revision", func() bool {
				next, err := w.Store().Head(t.Context())
				return err == nil && next.Number > head.Number
			})
		}
	}
	setting := func(line string) func() { return edit("- name: production", "- name: production\n    "+line) }
	const both, onlyWeb = "api gaps, web gaps", "web gaps, api protected"

	during(both, "(enforcement) by mallory", func() {
		w.As("mallory").Put(acme.Ruleset("production").Path, `{"enforcement":"disabled"}`)
	})
	waive := []string{"waive", "ruleset/production", "--org=acme", "--repo=web", "--for=1h", "--because=an outage"}
	during(onlyWeb, "waiver W1 (an outage)", run(waive...), run("unwaive", "W1", "--org=acme"))
	during(onlyWeb, "lifted the rule pull_request", run(append(waive, "--rule=pull_request")...), run("unwaive", "W2", "--org=acme"))
	exception := fmt.Sprintf("exceptions: [{repo: acme/web, control: ruleset/production, until: %s, because: SEC-1}]\n",
		time.Now().AddDate(0, 0, 9).Format(time.DateOnly))
	during(onlyWeb, "an exception in the policy (SEC-1)", edit("rulesets:", exception+"rulesets:"), edit())
	during(both, "paused", run("pause", "--org=acme"), run("resume", "--org=acme"))
	during(both, "`evaluate`", setting("enforcement: evaluate"), edit())
	during(both, "only reported", setting("mode: report"), edit())
	during(both, "was off", setting(`mode: "off"`), edit())
	during(both, "waited for `apply`", edit("count: 1", "count: 2", "rulesets:", "limits: {max_changes: 1}\nrulesets:"), edit())
	during(both, "staged rollout", edit("count: 1", "count: 3",
		"rulesets:", "rollout: {stages: [{name: trial, evaluate: true}, {name: rest, approve: true}]}\nrulesets:"), func() {
		head, err := w.Store().Head(t.Context())
		must(t, err)
		wantVerdicts(w, both, "--since", moment(w))
		w.Run("promote", "--all").Want(0)
		w.AwaitStage(head.Number, "everything", stages.Done)
	})

	since := moment(w)
	edit("count: 1", "count: 4")()
	w.Idle()
	wantVerdicts(w, "api protected, web protected", "--since", since)
	w.Run("evidence", "--since", since).Want(0, `on branch \~DEFAULT_BRANCH; pull_request`, "count: 3", "count: 4")
}

func TestEvidenceEndsTheDoubtAfterACrashInAWrite(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, s := auditedOrg(w, simulator.Team)
	stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("PUT /orgs/acme/rulesets/*") && acme.Ruleset("production").Enforcement == "disabled" {
			s.Kill()
		}
		return nil
	})
	w.As("mallory").Put(acme.Ruleset("production").Path, `{"enforcement":"disabled"}`)
	w.Await("the repair", func() bool { return acme.Ruleset("production").Enforcement == "active" })
	stop()
	wantVerdicts(w, "api gaps, web gaps", "--since", moment(w))
	w.Serve()
	w.Poll(acme)
	wantVerdicts(w, "api protected, web protected", "--since", moment(w))
}

func TestEvidenceHasTheWaitOfANewRepository(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	private := simulator.RepoSpec{Visibility: "private"}
	web := acme.AddRepo("web", private)
	const rules = `conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: deletion}]}`
	w.Policy("version: 1\nmode: enforce\norgs: [acme]\nrulesets:\n- {name: all, " + rules +
		"\n- {name: listed, repos: {visibility: [private]}, " + rules + "\n- {name: own, level: repo, " + rules +
		"\nvariables: [{name: REGION, value: eu, level: org, repos: {include: [web, late]}}]").Serve()
	w.Await("the rulesets", func() bool { return acme.Ruleset("listed").ID != 0 && web.Ruleset("own").ID != 0 })
	w.Idle()
	acme.AddRepo("late", private)
	w.Idle()

	wantVerdicts(w, "late protected, web protected", "--control=ruleset/all")
	for _, id := range []string{"ruleset/listed", "ruleset/own", "variable"} {
		late := wantVerdicts(w, "late gaps, web protected", "--control", id).Repos[0]
		if len(late.Gaps) != 1 || !late.Gaps[0].From.Equal(late.From) || late.Gaps[0].Until.IsZero() {
			t.Errorf("want one gap, from its arrival until the write, got %+v", late)
		}
	}
}

func TestEvidenceDoubtsTheTimeBeforeAFindingWasMade(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	acme.SetSetting("two_factor_requirement_enabled", true)
	w.Policy("version: 1\nmode: enforce\norgs: [acme]\norganization: {two_factor_requirement_enabled: true}").Serve()
	w.Await("the first poll", func() bool {
		org, err := w.Store().Org(t.Context(), acme.ID)
		return err == nil && !org.PolledAt.IsZero()
	})
	w.Idle()
	acme.SetSetting("two_factor_requirement_enabled", false)
	changed := moment(w)
	w.Poll(acme)
	w.AwaitStatus(acme, plan.Drifted)

	if v := wantVerdicts(w, "", "--until", changed); len(v.OrgControls) != 1 || v.Verdict == evidence.Protected {
		t.Errorf("it passes for enforced until it was found: %+v", v.OrgControls)
	}
	w.Run("evidence", "--by=repo").Want(0, "| gaps | acme |  | organization | critical |")
}

func TestEvidenceEndsTheDoubtAfterACrashInABatch(t *testing.T) {
	w, acme := govWorld(t)
	web := acme.AddRepo("web")
	started := make(chan *server, 1)
	stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches(attachRoute) {
			(<-started).Kill()
		}
		return nil
	})
	started <- w.Policy(attachPolicy).Serve()
	awaitAttached(w, web)
	stop()
	w.Serve()
	w.Poll(acme)
	w.Idle()
	wantVerdicts(w, "web protected", "--since", moment(w))
}

func TestEvidenceEndsTheDoubtAfterABatchWithoutAnAnswer(t *testing.T) {
	w, acme := govWorld(t)
	web := acme.AddRepo("web")
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches(attachRoute) {
			return &simulator.Failure{Status: 502, AfterWrite: true}
		}
		return nil
	})
	w.Policy(attachPolicy).Serve()
	awaitAttached(w, web)
	w.Await("the doubt to end", func() bool {
		return strings.Contains(w.Run("evidence", "--by=repo", "--since", moment(w)).Stdout, "| protected | acme | web |")
	})
}

func TestEvidenceSaysWhichOrgsItLacks(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, _, s := auditedOrg(w, simulator.Team)
	w.AddOrg("globex", simulator.Team)
	w.Example("audit", "[acme]", "[acme, globex]")
	s.Reload()
	w.Await("the revision", func() bool { return strings.Contains(w.Run("evidence").Stdout, "names globex, of which there is no") })
	w.Idle()
	w.Run("evidence", "--by=repo").Want(0, "Verdict: unknown")
	w.Run("evidence", "--by=requirement").Want(0, "Verdict: unknown", "no record of ruleset/production in globex")
	w.Run("evidence", "--org=acme").Want(0, "Verdict: protected")
}

func TestEvidenceNamesAPullRequestOnlyIfItMadeTheWholeEdit(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, repo := sourceRepo(w, reportPolicy("enforce", "deletion"))
	s := w.Serve()
	sourceAwaitRules(w, acme, "main", "deletion")
	repo.Commit(simulator.Commit{Branch: "edit", Files: map[string]string{sourceFile: reportPolicy("enforce", "creation")}})
	pull := repo.OpenPull(simulator.PullSpec{Branch: "edit", By: "dana"})
	pull.Merge()
	sourceAwaitRules(w, acme, "main", "creation")
	repo.Push(map[string]string{sourceFile: reportPolicy("enforce", "non_fast_forward")})
	sourceAwaitRules(w, acme, "main", "non_fast_forward")

	// The server finds a direct push and a pull request together.
	s.Stop()
	repo.Push(map[string]string{sourceFile: reportPolicy("enforce", "required_signatures")})
	reviewPropose(repo, "comment", reportPolicy("enforce", "required_signatures")+"# Reviewed.\n").Merge()
	w.Serve()
	sourceAwaitRules(w, acme, "main", "required_signatures")

	var report evidence.Report
	w.Run("evidence", "--format=json").Want(0).Decode(&report)
	var got []string
	for _, revision := range report.Revisions {
		if p := revision.Pull; p != nil {
			got = append(got, fmt.Sprintln(revision.Number, p.Number, p.Author, p.MergedBy))
		}
	}
	if want := fmt.Sprintln(2, pull.Number, "dana", simulator.Owner); len(report.Revisions) != 4 || strings.Join(got, "") != want {
		t.Errorf("want only %q, got %q of %d revisions", want, got, len(report.Revisions))
	}
	w.Run("evidence").Want(0, fmt.Sprintf("pull/%d by dana, merged by", pull.Number))
}

func TestGuideToAnAudit(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, web, s := auditedOrg(w, simulator.Team)
	acme.AddOwner("olive")
	setTier(w, "olive", web, "sandbox")
	setTier(w, "olive", web, "production")
	requirements := func() (got []string) {
		var view evidence.ByRequirement
		w.Run("evidence", "--by=requirement", "--format=json").Want(0).Decode(&view)
		for _, r := range view.Requirements {
			got = append(got, fmt.Sprint(r.ID, " ", r.Verdict, " ", r.Severity, " ", r.Controls))
		}
		return got
	}
	const failed = "SOC2-CC8.1 gaps high [ruleset/production]"
	if got := requirements(); len(got) != 2 || got[0] != failed || !strings.HasPrefix(got[1], "SOC2-CC6.1 protected") {
		t.Errorf("got %q", got)
	}

	// Taking the requirement off the control afterwards hides nothing.
	w.Example("audit", "SOC2-CC8.1", "ISO-A.8.32")
	s.Reload()
	w.Await("the new requirement", func() bool { return len(requirements()) == 3 })
	if got := requirements(); !slices.Contains(got, failed) {
		t.Errorf("got %q", got)
	}
	w.Run("history", "--verify").Want(0, "intact")
}
