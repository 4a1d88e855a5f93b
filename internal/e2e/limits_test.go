package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func withCheck(expression string) string {
	return "version: 1\norgs: [acme]\nchecks: [{name: large, expr: '" + expression + "'}]\n"
}

func TestExpressionsThatExplodeAreRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	endless := "[dyn(1)]" + strings.Repeat(".map(x, dyn([x,x,x,x,x,x,x,x]))", 14) + ".all(x, x == x)"
	_, repo, s := reviewWorld(w, withCheck(endless))
	w.Run("plan").Want(1, "more than 100000 items")

	head := reviewPropose(repo, "doubling", withCheck("[1]"+strings.Repeat(".map(x, {x: x})", 30)+".size() > 0")).Head()
	wantText(t, sourceAwaitCheck(w, repo, head, "failure").Summary, "more than 100000 items")
	s.Stop()
}

func TestACommitThatTwiceKilledItsReviewIsNotTriedAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.AddOrg("beta", simulator.Team).Install()
	_, repo, s := reviewWorld(w, reviewInTwoOrgs("deletion"))
	awaitStall, release := reviewStall(w)
	pull := reviewPropose(repo, "deadly", reviewInTwoOrgs("creation"))
	awaitStall()
	s.Kill()
	release()

	// This stands for a second death, and for the wait until its lease is over.
	note, db := store.Note[map[string]any](fmt.Sprintf("review/%d", pull.Number)), w.Store()
	job, err := note.Get(t.Context(), db.Queries, store.App)
	must(t, err)
	job["starts"], job["beat"] = 2, nil
	must(t, db.Update(t.Context(), func(tx *store.Tx) error { return note.Put(t.Context(), tx, store.App, job) }))

	w.Serve()
	for range 2 {
		runs := repo.CheckRuns(pull.Head())
		repo.RerunCheck(runs[len(runs)-1].ID)
		w.Await("a new check", func() bool { return len(repo.CheckRuns(pull.Head())) > len(runs) })
		wantText(t, sourceAwaitCheck(w, repo, pull.Head(), "failure").Summary, "died twice")
	}
	repo.Commit(simulator.Commit{Branch: "deadly", Files: map[string]string{sourceFile: reviewInTwoOrgs("update")}})
	sourceAwaitCheck(w, repo, pull.Head(), "success")
}

func TestAWebhookWithAnOversizedFieldIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, s := servedBaseline(w)
	long := strings.Repeat("a", 600<<10)
	const opened = `"action": "opened", "issue": {"created_at": "2999-01-01T00:00:00Z", "user": {"type": "User"}, `
	for _, c := range []struct {
		event, delivery, fields string
		want                    int
	}{
		{"team", "1", `"sender": {"login": "` + long + `"}`, 400},
		{"team", "2", `"sender": {"login": "a\u0000"}`, 400},
		{"team", "3", `"action": "` + long + `"`, 400},
		{"team", "4", `"repository": {"name": "` + long + `"}`, 400},
		{"team", "5", `"repository": {"id": 1` + strings.Repeat("0", len(long)) + `}`, 400},
		{"team", long, `"action": "edited"`, 400},
		{"push", "6", `"after": "` + long + `"`, 400},
		{"check_suite", "7", `"check_suite": {"head_sha": "` + long + `"}`, 400},
		{"issues", "8", opened + `"body": "` + long + `"}`, 400},
		{"team", "9", `"action": "edited", "unread": "` + long + `"`, 200},
	} {
		body := fmt.Sprintf(`{"organization": {"id": %d}, %s}`, acme.ID, c.fields)
		status, _ := s.Do(http.MethodPost, hookPath, http.Header{
			"Content-Type": {"application/json"}, "X-Github-Event": {c.event}, "X-Github-Delivery": {c.delivery},
			"X-Hub-Signature-256": {simulator.Signature(w.Options().WebhookSecret, []byte(body))},
		}, strings.NewReader(body))
		if status != c.want {
			t.Errorf("%s %.40s: status %d, want %d", c.event, c.fields, status, c.want)
		}
	}
	if size := len(s.Log()); size > len(long) {
		t.Errorf("the log has grown to %d bytes", size)
	}
}
