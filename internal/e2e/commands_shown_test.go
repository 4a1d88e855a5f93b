package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestApplyDoesNotReleaseWhatDidNotFit(t *testing.T) {
	t.Parallel()
	const count = 12
	bulky := func(word string) string {
		text := "mode: enforce\nlimits: {max_changes: 1}\nrulesets:\n"
		for i := range count {
			var checks []string
			for j := range 40 {
				checks = append(checks, fmt.Sprintf("{context: %s-%d-%s}", word, j, strings.Repeat("x", 200)))
			}
			text += reportRuleset(fmt.Sprint("r", i),
				"required_status_checks, parameters: {required_status_checks: ["+strings.Join(checks, ", ")+"]}")
		}
		return text
	}
	d := newDesk(newWorld(t), simulator.Team).start(bulky("old"))
	d.amend(bulky("new"))
	reportAwait(d.world, d.report, "open", fmt.Sprint(count, " held"), "Left out for lack of room")
	th := d.thread(d.report)
	th.say("admin", "/plumbline plan org", "Left out for lack of room", "Name one control")
	wantNoText(t, th.say("admin", "/plumbline plan org ruleset/r0", "new-39-"), "more lines", "shortened")

	// Each refusal shows what has not been shown, so repeating the command gets through all of it.
	var shown string
	for range count {
		// Any edit of the report issue counts, as well as the answers.
		shown = ""
		for _, post := range d.Requests("POST /repos/*/issues*", "PATCH /repos/*/issues/*") {
			shown += string(post.Body)
		}
		if !strings.Contains(th.say("admin", "/plumbline apply org"), "Nothing was applied") {
			break
		}
	}
	for i := range count {
		if !strings.Contains(shown, fmt.Sprintf("**Update** `ruleset/r%d`", i)) {
			t.Errorf("ruleset/r%d was never shown", i)
		}
	}
	d.Await("the release", func() bool { return len(d.Requests("PUT /orgs/acme/rulesets/*")) == count })
}

func TestAnAnswerThatWasNotPostedShowsNothing(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.Fail("POST /repos/acme/.plumbline/issues", simulator.Always,
		simulator.Failure{Status: 403, Message: "Resource not accessible by integration"})
	d.start(deskRules("enforce", "org", "{type: deletion}")).amend(deskRules("enforce", "org", "{type: creation}"))
	th := d.thread(d.report)
	d.Fail("POST /repos/acme/.plumbline/issues/*/comments", 1,
		simulator.Failure{Status: 403, Message: "Unable to create comment because issue is locked."})
	d.report.Comment(th.number, "admin", "/plumbline plan org")
	d.done()
	th.say("admin", "/plumbline apply org", "Nothing was applied", "creation")
	wantNoText(t, th.say("admin", "/plumbline apply org", "`/plumbline apply org`\n\n**Made 1 change", "creation"), "held", "Held")
}

func TestApplyOnTheMergedPolicyReleasesWhatItsCheckShowed(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	beta := w.AddOrg("beta", simulator.Team).Install()
	beta.AddRepos("svc", 2)
	policy := func(orgs, rule string) string {
		return "version: 1\nadmins: [\"user:root\"]\norgs: " + orgs + "\n" + deskRules("enforce", "org", "{type: "+rule+"}")
	}
	w.AddUser("root")
	acme, repo, _ := reviewWorld(w, policy("[acme, beta]", "deletion"))
	acme.AddMember("root")
	merge := func(rule string) thread {
		pull := reviewPropose(repo, rule, policy("[acme, beta]", rule))
		wantText(t, sourceAwaitCheck(w, repo, pull.Head(), "success").Summary, "`/plumbline apply` on this pull request")
		th := thread{&desk{world: w}, repo, pull.Number}
		th.say("root", "/plumbline apply", "this repository alone", "the policy in force", "nothing to apply")
		sourceAwaitCheck(w, repo, pull.Merge(), "success")
		w.Idle()
		return th
	}
	wantNoText(t, merge("creation").say("root", "/plumbline apply", "Applying in 1 org"), "held", "Held")
	sourceAwaitRules(w, beta, "main", "creation")

	changed := merge("update")
	w.Silently(func() { w.As("mallory").Put(beta.Ruleset("main").Path, `{"enforcement":"disabled"}`) })
	changed.say("root", "/plumbline apply", "Nothing was applied in 1 org")

	// An org outside the policy gets no answers, so the check must not send anyone there.
	summary := sourceAwaitCheck(w, repo, reviewPropose(repo, "outside", policy("[beta]", "non_fast_forward")).Head(), "success").
		Summary
	wantText(t, summary, "`/plumbline apply org` on each org's report issue")
}
