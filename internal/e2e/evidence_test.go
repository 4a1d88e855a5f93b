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
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func evidenceOf(w *world, args ...string) evidence.Org {
	w.t.Helper()
	var report evidence.Report
	w.Run(append([]string{"evidence", "--format=json"}, args...)...).Want(0).Decode(&report)
	return report.Orgs[0]
}

func evidencePeriods(org evidence.Org, state evidence.State, control string) []evidence.Period {
	return slices.DeleteFunc(slices.Clone(org.Periods), func(p evidence.Period) bool {
		return p.State != state || p.Control != control
	})
}

func TestEvidenceTellsTheWholeStory(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, reports, web := auditOrg(w, simulator.Enterprise)
		acme.AddRepo("sandbox")
		acme.AddOwner("asker", "approver").AddTeam("release")
		const policy = `
			version: 1
			mode: %s
			orgs: [acme]
			audit:
			rulesets:
			- {name: main, repos: {exclude: [sandbox]}, conditions: {ref_name: {include: ["~ALL"]}},
			    rules: [{type: deletion}], bypass_actors: [{team: release}]}
			organization: {mode: report, default_repository_permission: read}`
		s := w.Policy(fmt.Sprintf(policy, "report")).Serve()
		w.Await("the report", func() bool { return len(reports.Issues()) == 1 })
		// The report can be opened before the missing ruleset has been found.
		watchFinding(w, acme, "acme ruleset/main", plan.Drifted, "")
		w.Idle()
		w.Policy(fmt.Sprintf(policy, "enforce"))
		s.Reload()
		w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
		w.Idle()

		w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
		repair := attributionAwait(w, "ruleset/main", "mallory")
		w.As("olga").Patch("/orgs/acme", `{"default_repository_permission":"admin"}`)
		auditPoll(w)
		issue := web.OpenIssue("asker", "Hotfix", "/plumbline waive ruleset/main for 2h because =cmd|outage")
		w.Await("the request", func() bool { return len(web.Issue(issue).Comments) == 1 })
		web.Comment(issue, "approver", "/plumbline approve W1")
		w.Await("the waiver", func() bool { return len(web.Issue(issue).Comments) == 3 })
		web.AddRuleSuite(time.Now().Add(-time.Minute), "rel", "refs/heads/main", "bypass")
		web.AddRuleSuite(time.Now().Add(-time.Minute), "dev", "refs/heads/main", "pass")
		acme.AddAuditEntry(time.Now(), "root", "protected_branch.policy_override",
			map[string]any{"repo": "acme/web", "branch": "refs/heads/v1"})
		auditPoll(w)
		w.Run("pause", "--org", "acme").Want(0)
		w.Run("resume", "--org", "acme").Want(0)

		org := evidenceOf(w, "--since", "1h")
		var got []string
		for _, c := range org.Controls {
			var repos [][]string
			if c.Repos != nil {
				repos = [][]string{c.Repos.Covered, c.Repos.Excluded}
			}
			got = append(got, fmt.Sprintln(c.ID, c.Revision, c.Mode, c.Until.IsZero(), c.MayBypass, repos))
		}
		for _, d := range org.Drifts {
			got = append(got, fmt.Sprintln(d.Control, "by", d.Actor, d.Ending, d.Seconds > 0, d.Changes))
		}
		for _, x := range org.Waivers {
			got = append(got, fmt.Sprintln(x.ID, x.Repo, x.Asker, x.Approvers, x.Reason, x.Until.Sub(x.From)))
		}
		for _, b := range org.Bypasses {
			got = append(got, fmt.Sprintln(b.Actor, b.Repo, b.Ref, b.Of))
		}
		for _, p := range org.Periods {
			got = append(got, fmt.Sprintln(p.State, p.Control, p.Until.IsZero()))
		}
		const selection = " [team release (always)] [[.plumbline web] [sandbox]]"
		wantText(t, strings.Join(got, ""),
			"ruleset/main 1 report false"+selection, "ruleset/main 2 enforce true"+selection, "organization 1 report true [] []",
			"ruleset/main by  repaired true", "ruleset/main by mallory repaired true ["+repair.ID+"]",
			"organization by olga open false []",
			"W1 web asker [approver] =cmd|outage 2h0m0s", "rel web refs/heads/main rulesets", "root web refs/heads/v1 branch protection",
			"not managed  false", "only reporting ruleset/main false", "only reporting organization true", "paused  false")
		if len(org.Controls) != 3 || len(org.Drifts) != 3 || len(org.Bypasses) != 2 || len(org.Periods) != 4 {
			t.Errorf("there is more than happened:\n%s", strings.Join(got, ""))
		}

		t.Log(w.Run("evidence").Want(0, "## acme", "### Drifts", "| mallory |", "intact").Stdout)
		rows, err := csv.NewReader(strings.NewReader(w.Run("evidence", "--format=csv").Want(0).Stdout)).ReadAll()
		must(t, err)
		if !slices.Contains(slices.Concat(rows...), "'=cmd|outage") {
			t.Errorf("want the reason as text in %q", rows)
		}
		before := evidenceOf(w, "--since", "3d", "--until", "2d")
		if len(before.Controls)+len(before.Drifts)+len(before.Waivers)+len(before.Bypasses) > 0 {
			t.Errorf("want nothing before it all began, got %+v", before)
		}
		w.Run("evidence", "--since", "2026-02-01", "--until", "2026-01-01").Want(1, "the period is empty")
	})
}

func TestEvidenceEndsWhatThePolicyTakesBack(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "200ms")
	acme, _, _ := auditOrg(w, simulator.Team)
	policy := auditPolicy + "limits: {max_changes: 1}"
	s := w.Policy(policy).Serve()
	journaled := func(kind store.EntryType, count int) {
		w.Await(string(kind), func() bool {
			entries, err := w.Store().Entries(t.Context(), store.Filter{Types: []store.EntryType{kind}})
			return err == nil && len(entries) == count
		})
	}
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	w.Policy(strings.Replace(policy, "deletion", "non_fast_forward", 1))
	s.AwaitLog("a rollout is held")
	journaled(store.Held, 1)
	w.Policy(policy)
	journaled(store.Accepted, 2)
	w.Policy("version: 1\norgs: [other]")
	journaled(store.Released, 1)

	org := evidenceOf(w)
	held, unmanaged := evidencePeriods(org, evidence.Held, "ruleset/main"), evidencePeriods(org, evidence.Unmanaged, "")
	if len(org.Controls) != 1 || len(held) != 1 || len(unmanaged) != 2 || !unmanaged[1].Until.IsZero() ||
		!org.Controls[0].Until.Equal(unmanaged[1].From) || !held[0].Until.Before(unmanaged[1].From) {
		t.Errorf("want one version, a hold that ended, and an org that has left, got %+v", org)
	}
}

func TestEvidenceOwnsUpToWhatWasNotSeen(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "100ms")
	acme, _, _ := auditOrg(w, simulator.Team)
	s := w.Policy(auditPolicy).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	watch := func() store.Watch {
		org, err := w.Store().Org(t.Context(), auditOrgID(w))
		must(t, err)
		return org.Watch
	}
	// lapse waits for a lapse, ends it, and wants it in the evidence both before and after.
	lapse := func(why string, end func()) {
		t.Helper()
		w.Await("the lapse", func() bool { return strings.Contains(watch().Lapse(time.Now()), why) })
		from := watch().Since
		for _, ended := range []bool{false, true} {
			if ended {
				end()
				w.Await("a poll", func() bool { return watch().Since.After(from) })
			}
			periods := evidencePeriods(evidenceOf(w), evidence.Unreadable, "")
			if !slices.ContainsFunc(periods, func(p evidence.Period) bool {
				return p.From.Equal(from) && p.Until.IsZero() != ended && strings.Contains(p.Detail, why)
			}) {
				t.Errorf("want %q from %s (ended: %v), got %+v", why, from, ended, periods)
			}
		}
	}
	s.Kill()
	lapse("No server", func() { w.Serve() })
	acme.Suspend()
	lapse("suspended", func() { acme.Unsuspend() })

	w.Set("APP_ID", "").Set("PRIVATE_KEY", "")
	if org := evidenceOf(w, "--since", "60d"); len(evidencePeriods(org, evidence.Unreadable, "bypasses")) != 2 {
		t.Errorf("want the bypasses unknown before GitHub's month and since the last reading, got %+v", org.Periods)
	}
}

func TestVerifyFindsAnAlteredJournal(t *testing.T) {
	t.Parallel()
	for statements, want := range map[string]string{
		`UPDATE journal SET doc = REPLACE(doc, '"deletion"', '"creation"') WHERE seq = 2`: "entry 2 was edited",
		`UPDATE journal SET type = 'status' WHERE seq = 2`:                                "entry 2 was edited",
		`DELETE FROM journal WHERE seq = 2`:                                               "entry 2 was removed",
		`DELETE FROM journal WHERE seq = 3`:                                               "entry 3 was removed",
		`DELETE FROM journal`:                                                             "entries 1 to 3 were removed",
		`DELETE FROM journal WHERE seq = 3;
		UPDATE journal_heads SET seq = 2, hash = (SELECT hash FROM journal WHERE seq = 2)`: "no entry has the hash",
	} {
		w := newWorld(t)
		w.AddOrg("acme", simulator.Team).Install()
		w.Policy(auditPolicy).Apply().Want(0)
		var journals []store.Chain
		w.Run("history", "--verify", "--format=json").Want(0).Decode(&journals)
		w.Run("history", "--verify", "--head", journals[0].Head).Want(0, "acme", "intact")

		db := w.SQL()
		_, err := db.ExecContext(t.Context(), statements)
		must(t, err)
		must(t, db.Close())
		w.Run("history", "--verify", "--head", journals[0].Head).Want(1, want)
		if strings.HasPrefix(want, "entr") {
			w.Run("evidence").Want(1, want, "cannot be trusted")
		}
	}
}

func TestEvidenceBlamesEachPersonForTheirOwnChange(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, _ := auditOrg(w, simulator.Enterprise)
	w.Policy(auditPolicy + `audit:
		organization: {mode: report, default_repository_permission: read}
		actions: {allowed_actions: local_only, default_workflow_permissions: read}`).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	auditPoll(w)
	w.As("olga").Patch("/orgs/acme", `{"default_repository_permission":"admin"}`)
	w.As("bob").Put("/orgs/acme/actions/permissions", `{"enabled_repositories":"all","allowed_actions":"all"}`)
	w.As("ann").Put("/orgs/acme/actions/permissions/workflow", `{"default_workflow_permissions":"write"}`)
	auditPoll(w)
	attributionAwait(w, "actions", "ann")
	w.Idle()

	var drifts []string
	for _, d := range evidenceOf(w).Drifts {
		drifts = append(drifts, fmt.Sprint(d.Actor, " ", d.Ending, " ", len(d.Changes), " ", d.Fields))
	}
	want := []string{"ann repaired 1 [default_workflow_permissions]", "bob repaired 1 [allowed_actions]",
		"olga open 0 [default_repository_permission]"}
	slices.Sort(drifts)
	if !slices.Equal(drifts, want) {
		t.Errorf("the evidence has the drifts %q, want %q", drifts, want)
	}
}
