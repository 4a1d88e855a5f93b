package e2e

import (
	"bytes"
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// toldComment is what a webhook says of a comment.
type toldComment struct {
	id       int64
	number   int
	by, body string
	at       time.Time
}

// tell sends the server a rightly signed webhook that GitHub never sent.
func (d *desk) tell(c toldComment) {
	d.t.Helper()
	type object = map[string]any
	user := object{"id": d.Get("/users/" + c.by).ID(), "login": c.by, "type": "User"}
	body, err := json.Marshal(object{
		"action": "created", "sender": user, "issue": object{"number": c.number},
		"repository": object{"id": d.Get(d.web.Path()).ID(), "name": "web", "owner": object{"id": d.acme.ID, "login": "acme"}},
		"comment":    object{"id": c.id, "user": user, "body": c.body, "created_at": c.at, "author_association": "MEMBER"},
	})
	must(d.t, err)
	header := http.Header{
		"X-Github-Event": {"issue_comment"}, "X-Github-Delivery": {"told"}, "Content-Type": {"application/json"},
		"X-Hub-Signature-256": {simulator.Signature(d.Options().WebhookSecret, body)},
	}
	if status, _ := d.server.Do(http.MethodPost, hookPath, header, bytes.NewReader(body)); status/100 != 2 {
		d.t.Fatalf("the webhook got status %d", status)
	}
}

func TestWebhookSecretAloneRunsNoCommand(t *testing.T) {
	t.Parallel()
	const pause = "/plumbline pause"
	d := enforcingDesk(t)
	th, elsewhere := d.thread(d.web), d.thread(d.web)
	unheard := func(by, body string) toldComment {
		c := toldComment{number: th.number, by: by, body: body, at: time.Now().Add(-time.Second)}
		d.Silently(func() { c.id = d.web.Comment(c.number, by, body) })
		return c
	}
	author, text := unheard("member", pause), unheard("admin", "Fine by me.")
	place, age := unheard("admin", pause), unheard("admin", pause)
	author.by, text.body, place.number = "admin", pause, elsewhere.number
	absent := toldComment{id: 1 << 40, number: th.number, by: "admin", body: pause, at: time.Now()}
	for _, c := range []toldComment{author, text, place, absent} {
		d.tell(c)
	}
	// By the time that the absent one is given up, this one is some seconds old.
	d.done()
	age.at = time.Now()
	d.tell(age)
	d.done()
	if log := d.exceptionLog(); len(log)+len(th.answers())+len(elsewhere.answers()) > 0 {
		t.Fatalf("a command ran: %q %q %q", log, th.answers(), elsewhere.answers())
	}

	// One that GitHub has is run, even if it cannot be read at first.
	d.Fail("GET /repos/acme/web/issues/comments/*", 1, simulator.Failure{Status: http.StatusNotFound})
	d.tell(unheard("admin", pause))
	th.awaitAnswer(1)
	if log := d.exceptionLog(); len(log) != 1 {
		t.Errorf("want one pause, got %q", log)
	}
	opened := thread{d, d.web, d.web.OpenIssue("admin", "Go on", "/plumbline resume")}
	opened.awaitAnswer(1)
}
