package repository

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestATitleOrMessageAloneGetsACompanionThatFits(t *testing.T) {
	const squash, merge = "squash_merge_commit_", "merge_commit_"
	for _, c := range []struct{ prefix, oldTitle, oldMessage, stated, title, message string }{
		{squash, "COMMIT_OR_PR_TITLE", "COMMIT_MESSAGES", "message: BLANK", "PR_TITLE", "BLANK"},
		{squash, "COMMIT_OR_PR_TITLE", "COMMIT_MESSAGES", "message: PR_BODY", "PR_TITLE", "PR_BODY"},
		{squash, "PR_TITLE", "BLANK", "message: COMMIT_MESSAGES", "PR_TITLE", "COMMIT_MESSAGES"},
		{squash, "PR_TITLE", "BLANK", "title: COMMIT_OR_PR_TITLE", "COMMIT_OR_PR_TITLE", "COMMIT_MESSAGES"},
		{merge, "MERGE_MESSAGE", "PR_TITLE", "message: BLANK", "PR_TITLE", "BLANK"},
		{merge, "MERGE_MESSAGE", "PR_TITLE", "title: PR_TITLE", "PR_TITLE", "BLANK"},
		{merge, "PR_TITLE", "PR_BODY", "message: PR_TITLE", "MERGE_MESSAGE", "PR_TITLE"},
		{merge, "PR_TITLE", "PR_BODY", "title: MERGE_MESSAGE", "MERGE_MESSAGE", "PR_TITLE"},
	} {
		t.Run(c.prefix+c.stated, func(t *testing.T) {
			old := map[string]any{c.prefix + "title": c.oldTitle, c.prefix + "message": c.oldMessage}
			b := bench(t, only(c.prefix+c.stated), "web", simulator.RepoSpec{Settings: old})
			b.ExpectChanges(b.RoundTrip(), fmt.Sprintf(`{"%smessage":%q,"%[1]stitle":%[3]q}`, c.prefix, c.message, c.title))
		})
	}
}

func TestATitleAndMessageThatDoNotFitAreNeverSent(t *testing.T) {
	const title, message = "squash_merge_commit_title: COMMIT_OR_PR_TITLE", "squash_merge_commit_message: BLANK"
	two := func(mine, theirs string) string {
		return "repositories: [{name: a, settings: {has_wiki: false, " + mine + "}}, {name: b, settings: {" + theirs + "}}]"
	}
	for name, c := range map[string]struct{ policy, finding string }{
		"in one entry":            {only("has_wiki: false, " + title + ", " + message), "drifted: GitHub does not accept"},
		"another has the title":   {two(message, title), "drifted: disagrees on squash_merge_commit_message"},
		"another has the message": {two(title, message), "drifted: disagrees on squash_merge_commit_title"},
	} {
		t.Run(name, func(t *testing.T) {
			old := map[string]any{"squash_merge_commit_title": "PR_TITLE", "squash_merge_commit_message": "PR_BODY"}
			b := bench(t, c.policy, "web", simulator.RepoSpec{Settings: old})
			b.ExpectChanges(b.Expect(c.finding), `{"has_wiki":false}`)
		})
	}
}

func TestACompanionWaitsWhereTheFirstReleaseSentNone(t *testing.T) {
	b := bench(t, only("has_wiki: false, squash_merge_commit_message: BLANK"), "web", simulator.RepoSpec{})
	const pair = `{"squash_merge_commit_message":"BLANK","squash_merge_commit_title":"PR_TITLE"}`
	wantHeld := func(want bool) {
		t.Helper()
		result := b.Compare()
		b.ExpectChanges(result, pair)
		if hold := result.Changes[0].Hold; (hold != "") != want {
			t.Errorf("the hold is %q, want one: %t", hold, want)
		}
	}
	b.Input.Memory = []byte(`{}`) // all that it stored of a repository
	repair := b.Compare().Changes[0]
	if string(repair.After) != `{"has_wiki":false}` || repair.Hold != "" {
		t.Fatalf("the other setting's repair is %s, with the hold %q", repair.After, repair.Hold)
	}
	b.Make(repair)
	wantHeld(true)
	b.Converge()
	for range 2 {
		b.Sim.As("mallory").Patch("/repos/acme/web",
			`{"squash_merge_commit_title": "COMMIT_OR_PR_TITLE", "squash_merge_commit_message": "COMMIT_MESSAGES"}`)
		wantHeld(false)
		b.Make(b.Compare().Changes...)
	}
}
