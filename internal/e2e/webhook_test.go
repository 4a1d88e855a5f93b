package e2e

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"encoding/hex"
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// baseline has one ruleset, which an org on the free plan gets on each repository.
const baseline = `
	version: 1
	mode: enforce
	orgs: [acme, "acme-eu*"]
	rulesets:
	  - name: main
	    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
	    rules: [{type: deletion}]
`

// baselineWithOIDC also needs a write in every repository, whatever the plan.
const baselineWithOIDC = baseline + "oidc: {include_claim_keys: [repo, context, job_workflow_ref]}\n"

func disableMain(w *world, actor string, org *simulator.Org) {
	w.As(actor).Put(org.Ruleset("main").Path, `{"enforcement": "disabled"}`)
}

func mainIsActive(org *simulator.Org) bool { return org.Ruleset("main").Enforcement == "active" }

func awaitMain(w *world, org *simulator.Org) {
	w.t.Helper()
	w.Await("the ruleset of "+org.Login(), func() bool { return mainIsActive(org) })
}

// servedBaseline returns an org that is in line, with an idle server and an empty log of requests.
func servedBaseline(w *world) (*simulator.Org, *server) {
	w.t.Helper()
	acme := w.AddOrg("acme", simulator.Team).Install()
	s := w.Policy(baseline).Serve()
	awaitMain(w, acme)
	w.Idle()
	w.ResetRequests()
	return acme, s
}

func TestBadWebhooksCauseNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, s := servedBaseline(w)

	// The payload is a real one, and the drift that it names is there: only the checks stand in the way of a repair.
	disableMain(w, "mallory", acme)
	awaitMain(w, acme)
	w.Idle()
	deliveries := w.Deliveries()
	payload := deliveries[slices.IndexFunc(deliveries, func(d simulator.Delivery) bool {
		return bytes.Contains(d.Payload, []byte("mallory"))
	})].Payload
	w.Silently(func() { disableMain(w, "mallory", acme) })
	w.ResetRequests()

	secret := w.Options().WebhookSecret
	sign := func(body []byte) http.Header {
		return http.Header{"X-Hub-Signature-256": {simulator.Signature(secret, body)}}
	}
	post := func(event string, header http.Header, body io.Reader) int {
		header.Set("Content-Type", "application/json")
		header.Set("X-GitHub-Event", event)
		header.Set("X-GitHub-Delivery", rand.Text())
		status, _ := s.Do(http.MethodPost, hookPath, header, body)
		return status
	}
	weak := hmac.New(sha1.New, []byte(secret))
	weak.Write(payload)
	weakSignature := "sha1=" + hex.EncodeToString(weak.Sum(nil))
	cut, wrongShape := payload[:len(payload)/2], []byte(`{"organization": "acme", "installation": []}`)
	const event = "repository_ruleset"
	refused, accepted := []int{400, 401}, []int{200, 202, 204}

	for _, c := range []struct {
		name, event string
		header      http.Header
		body        []byte
		want        []int
	}{
		{"no signature", event, http.Header{}, payload, refused},
		{"another secret", event, http.Header{"X-Hub-Signature-256": {simulator.Signature("other", payload)}}, payload, refused},
		{"an empty secret", event, http.Header{"X-Hub-Signature-256": {simulator.Signature("", payload)}}, payload, refused},
		{"another body's signature", event, sign([]byte("{}")), payload, refused},
		{"no hex", event, http.Header{"X-Hub-Signature-256": {"sha256=zz"}}, payload, refused},
		{"SHA-1 alone", event, http.Header{"X-Hub-Signature": {weakSignature}}, payload, refused},
		{"SHA-1 in the header for SHA-256", event, http.Header{"X-Hub-Signature-256": {weakSignature}}, payload, refused},
		{"half of the JSON", event, sign(cut), cut, []int{400}},
		{"JSON of another shape", event, sign(wrongShape), wrongShape, []int{400}},
		{"no body", event, sign(nil), nil, []int{400}},
		{"no event", "", sign(payload), payload, []int{400}},
		{"an event that is not handled", "sponsorship", sign(payload), payload, accepted},
		{"a ping", "ping", sign([]byte(`{"zen": "?"}`)), []byte(`{"zen": "?"}`), accepted},
	} {
		if status := post(c.event, c.header, bytes.NewReader(c.body)); !slices.Contains(c.want, status) {
			t.Errorf("%s: status %d, want %v", c.name, status, c.want)
		}
	}

	huge := slices.Concat(payload, bytes.Repeat([]byte(" "), 26<<20))
	announced := sign(huge)
	announced.Set("Expect", "100-continue")
	if status := post(event, announced, bytes.NewReader(huge)); status != http.StatusRequestEntityTooLarge {
		t.Errorf("a body over 25 MB: status %d", status)
	}
	status := post(event, sign(huge), io.MultiReader(bytes.NewReader(huge[:25<<20+1])))
	if status != http.StatusRequestEntityTooLarge {
		t.Errorf("a body over 25 MB without a length: status %d", status)
	}
	if status, _ := s.Get(hookPath); status/100 != 4 {
		t.Errorf("GET: status %d", status)
	}

	w.Idle()
	if requests := w.Requests(); len(requests) > 0 {
		t.Errorf("bad webhooks caused %v", requests)
	}
	if status := post(event, sign(payload), bytes.NewReader(payload)); status/100 != 2 {
		t.Fatalf("the good webhook: status %d", status)
	}
	awaitMain(w, acme)
	wantNoText(t, s.Log(), secret)
}

func TestRepairSurvivesKillAfterAcknowledgement(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, s := servedBaseline(w)
		release := make(chan struct{})
		stop := w.Intercept(func(simulator.Request) *simulator.Failure {
			<-release
			return &simulator.Failure{Drop: true}
		})
		disableMain(w, "mallory", acme)
		must(t, w.Settle(t.Context()))
		s.Kill()
		stop()
		close(release)
		deliveries := w.Deliveries()
		if last := deliveries[len(deliveries)-1]; last.Status/100 != 2 || mainIsActive(acme) {
			t.Fatalf("want an acknowledged webhook and no repair yet; the status was %d", last.Status)
		}

		s.Restart()
		awaitMain(w, acme)
		// The check at start-up would repair it too, but only the stored webhook knows who it was.
		w.Run("history", "--limit=1").Want(0, "repair after mallory")
	})
}

func TestTheAppsOwnWriteCostsNoFurtherRequest(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := servedBaseline(w)
	disableMain(w, "importer[bot]", acme)
	awaitMain(w, acme)
	w.Idle()
	// The repair comes back as a webhook, which must cost nothing.
	if requests := w.Requests(); len(requests) != 2 || len(w.Writes()) != 1 {
		t.Errorf("want one read and one write, got %v", requests)
	}
}

func TestOldWebhooksCauseNoWrite(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := servedBaseline(w)
	disableMain(w, "mallory", acme)
	awaitMain(w, acme)
	w.As("mallory").Delete(acme.Ruleset("main").Path)
	awaitMain(w, acme)
	acme.Uninstall()
	acme.Install()
	w.Idle()

	w.ResetRequests()
	for _, d := range slices.Backward(w.Deliveries()) {
		w.Redeliver(d)
	}
	w.Idle()
	w.NoWrites()
	disableMain(w, "mallory", acme)
	awaitMain(w, acme)
}
