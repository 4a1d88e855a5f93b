package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// addReceiver puts a receiver's address in a secret, and collects the bodies that it gets, one a line.
func addReceiver(w *world, secret string, check func(r *http.Request, body []byte)) *syncBuffer {
	var received syncBuffer
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if check != nil {
			check(r, body)
		}
		fmt.Fprintln(&received, string(body))
	}))
	w.t.Cleanup(receiver.Close)
	w.Set("SECRET_"+secret, receiver.URL+"/T0PSECRET")
	return &received
}

func TestRoutesGetTheirEventsOnceFromSeveralReplicas(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Postgres().Set("SECRET_KEY", "s1gn1ng")
	siem := addReceiver(w, "SIEM", func(r *http.Request, body []byte) {
		mac := hmac.New(sha256.New, []byte("s1gn1ng"))
		mac.Write(body)
		if got := r.Header.Get("X-Hub-Signature-256"); got != fmt.Sprintf("sha256=%x", mac.Sum(nil)) {
			t.Errorf("the signature %q is wrong", got)
		}
	})
	slack, critical := addReceiver(w, "SLACK", nil), addReceiver(w, "PAGER", nil)
	addReceiver(w, "DEAD", func(r *http.Request, _ []byte) { <-r.Context().Done() })
	acme := w.AddOrg("acme", simulator.Team).Install()
	web := acme.AddRepo("web")
	w.Policy(opsPolicy)
	replicas := []*server{w.Serve(), w.Serve()}
	w.Await("the baseline", func() bool { return web.Ruleset("main").ID != 0 })
	// If the first sweep found the change before its webhook came, its author would be named only at the next poll.
	w.Idle()
	w.Disable("earlier", web.Ruleset)
	w.Idle()
	history := w.Events()

	w.ResetRequests()
	w.Policy(opsPolicy + `
	notify:
	  - {name: dead, url_secret: DEAD, format: json}
	  - {name: unset, url_secret: UNSET}
	  - {name: siem, url_secret: SIEM, format: json, signing_secret: KEY}
	  - {name: slack, url_secret: SLACK, on: [repair, coverage]}
	  - {name: pager, url_secret: PAGER, format: json, severity: critical}`)
	for _, s := range replicas {
		s.Reload()
	}
	awaitText(w, siem, "Revision 2 of the policy is in force")
	w.Idle()
	w.NoWrites()
	for range 3 {
		w.Disable("mallory", web.Ruleset)
		w.Idle()
	}
	web.SetVisibility("public")
	awaitText(w, critical, "`acme/web` was made public")
	acme.Suspend()
	for _, received := range []*syncBuffer{siem, slack, critical} {
		awaitText(w, received, "The App was suspended in `acme`")
	}

	got := parseEvents(t, siem.String())
	if want := w.Events("--after", history[len(history)-1].ID); !slices.Equal(got, want) {
		t.Errorf("got\n%q\nwant\n%q", got, want)
	}
	if slices.ContainsFunc(got, func(e cloudEvent) bool { return e.Type == "app.plumbline.rollout" }) {
		t.Errorf("editing notify has rolled something out: %q", got)
	}
	if got := parseEvents(t, critical.String()); len(got) != 2 {
		t.Errorf("want only the publication and the suspension, got %q", got)
	}
	if text := slack.String(); strings.Count(text, "Repaired `ruleset/main` in `acme/web`") != 3 {
		t.Errorf("want three repairs, got %s", text)
	}
	wantText(t, slack.String(), "/acme/web|Open", "until an owner unsuspends it")
	wantNoText(t, slack.String(), "earlier", "in force")
	logs := replicas[0].Log() + replicas[1].Log()
	wantText(t, logs, "the secret UNSET is missing or empty")
	wantNoText(t, logs+siem.String()+slack.String(), "T0PSECRET", "s1gn1ng")
}

func TestAProposedRouteGetsNothingUntilItIsMerged(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	received := addReceiver(w, "SIEM", nil)
	_, repo, _ := reviewWorld(w, reportPolicy("enforce", "deletion"))
	withRoute := reportPolicy("enforce", "deletion") + "\nnotify: [{name: siem, url_secret: SIEM, format: json}]\n"
	pull := reviewPropose(repo, "route", withRoute)
	wantText(t, sourceAwaitCheck(w, repo, pull.Head(), "success").Summary, "The new route `siem` posts the events of every org")
	reviewWantOnlyChecks(w)

	repo.Commit(simulator.Commit{Branch: "main", Files: map[string]string{sourceFile: withRoute}})
	awaitText(w, received, "in force")
	wantText(t, parseEvents(t, received.String())[0].Data.Summary, "Revision 2 of the policy is in force")
}

func TestEditingNotifyLeavesAStagedRolloutWhereItIs(t *testing.T) {
	t.Parallel()
	const rollout = "rollout: {stages: [{name: canary, repos: {include: [svc-1]}}, {name: rest, approve: true}]}"
	w := newWorld(t).Policy(reviewsPolicy("org", 1, rollout))
	received := addReceiver(w, "SLACK", nil)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.AddRepos("svc", 3)
	w.Converge()
	s := w.Policy(reviewsPolicy("org", 2, rollout)).Serve()
	w.AwaitStage(2, "canary", stages.Approval)
	w.ResetRequests()
	w.Policy(reviewsPolicy("org", 2, rollout+"\n\t\tnotify: [{name: slack, url_secret: SLACK}]"))
	s.Reload()
	awaitText(w, received, "Revision 3 of the policy is in force")
	w.AwaitStage(2, "canary", stages.Approval)
	w.NoWrites()
}

func TestARepositoryThatLeavesAControlIsPosted(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	received := addReceiver(w, "SLACK", nil)
	web := w.AddOrg("acme", simulator.Team).Install().AddRepo("web", simulator.RepoSpec{Topics: []string{"prod"}})
	w.Policy(strings.Replace(opsPolicy, "level: repo", "level: repo, repos: {topics: [prod]}", 1) + `
	notify: [{name: slack, url_secret: SLACK, on: [selection], severity: high}]`).Serve()
	w.Await("the baseline", func() bool { return web.Ruleset("main").ID != 0 })
	w.Idle()
	web.SetTopics()
	awaitText(w, received, "`acme/web` left `ruleset/main`, by `octocat`")
	wantText(t, received.String(), "put it back", "/acme/web|Open")
	wantNoText(t, received.String(), "record")
	wantEvents(t, w.Events(), "selection recorded acme", "selection left acme/web octocat")
}
