package e2e

import (
	"sync"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func (th thread) wantOneAnswer(parts ...string) {
	th.t.Helper()
	th.done()
	if answers := th.answers(); len(answers) != 1 {
		th.t.Fatalf("want one answer, got %q", answers)
	}
	wantText(th.t, th.answers()[0], parts...)
}

func TestCommandIsAnsweredOnceThroughRedeliveryAndLostAnswers(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		d := newDesk(w, simulator.Team).start("mode: enforce\n" + deskRuleset)
		if d.Store().Postgres() {
			d.Serve()
		}
		th := d.thread(d.web)
		d.Fail("POST /repos/acme/web/issues/1/comments", 1, simulator.Failure{AfterWrite: true, Drop: true})
		d.web.Comment(th.number, "keeper", "/plumbline waive ruleset/main for 1h because x")
		// First while it is under way, and then once it is finished.
		for range 2 {
			d.Idle()
			for _, delivery := range d.Deliveries() {
				if delivery.Event == "issue_comment" {
					d.Redeliver(delivery)
				}
			}
			th.wantOneAnswer("W1 waits")
		}
		d.wantExceptionLog("keeper waiver W1 requested")
	})
}

// killAt kills the server when it first sends some request, which GitHub then carries out or loses, and starts another.
func (d *desk) killAt(pattern string, arrives bool, act func()) {
	d.t.Helper()
	killed := make(chan struct{})
	var once sync.Once
	defer d.Intercept(func(r simulator.Request) (failure *simulator.Failure) {
		if r.Matches(pattern) {
			once.Do(func() {
				d.server.Kill()
				failure = &simulator.Failure{Drop: true, AfterWrite: arrives}
				close(killed)
			})
		}
		return failure
	})()
	act()
	d.Await("the request "+pattern, func() bool {
		select {
		case <-killed:
			return true
		default:
			return false
		}
	})
	d.Serve()
}

func TestCommandSurvivesACrashAtEachStep(t *testing.T) {
	t.Parallel()
	const comment, ruleset = "POST /repos/acme/web/issues/1/comments", "PUT /orgs/acme/rulesets/*"
	for name, crash := range map[string]struct {
		pattern string
		arrives bool
	}{
		"asking who": {"GET /orgs/acme/memberships/*", false}, "reacting": {"POST */reactions", true},
		"before lifting": {ruleset, false}, "after lifting": {ruleset, true},
		"before answering": {comment, false}, "after answering": {comment, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := enforcingDesk(t)
			th := d.thread(d.web)
			d.killAt(crash.pattern, crash.arrives, func() {
				d.web.Comment(th.number, "oncall", "/plumbline waive ruleset/main for 1h because x\n/plumbline pause")
			})
			th.wantOneAnswer("W1 is in force", "The ruleset is lifted", "Only ")
			d.wantExceptionLog("oncall waiver W1 started in an emergency")
		})
	}
}

func TestUndoSurvivesACrash(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.amend("mode: enforce\n")
	th := d.thread(d.web)
	d.killAt("POST /orgs/acme/rulesets", true, func() { d.web.Comment(th.number, "admin", "/plumbline undo "+d.lastChange()) })
	th.wantOneAnswer("GitHub's answer was lost")
	if !d.isActive() || len(d.Requests("POST /orgs/acme/rulesets")) != 2 {
		t.Errorf("want the first create and one undo, got %v", d.Requests("POST /orgs/acme/rulesets"))
	}
}

func TestAnswerToADeletedIssueIsGivenUp(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	th.say("oncall", "/plumbline waive ruleset/main for 1h because x")
	d.web.DeleteIssue(th.number)
	d.thread(d.report).say("admin", "/plumbline unwaive W1", "in force again")
	d.done()
}
