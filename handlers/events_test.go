package handlers_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/palantir/go-githubapp/githubapp"

	"github.com/plumbline-app/plumbline/handlers"
	"github.com/plumbline-app/plumbline/internal/reconcile/enginetest"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Parts of payloads. The org acme has the id 10 and is managed; other has 20 and is not. The repository 12 holds the
// policy, and issue 3 of the repository 13 is acme's report.
const (
	inOrg    = `"organization": {"id": 10, "login": "acme"}`
	inWeb    = `"repository": {"id": 11, "name": "web", "default_branch": "main", "owner": {"id": 10, "login": "acme"}}`
	inPolicy = `"repository": {"id": 12, "name": "policy", "default_branch": "main", "owner": {"id": 10, "login": "acme"}}`
	inReport = `"repository": {"id": 13, "name": ".plumbline", "default_branch": "main", "owner": {"id": 10, "login": "acme"}}`
	inOther  = `"repository": {"id": 21, "name": "theirs", "owner": {"id": 20, "login": "other"}}`

	byAlice      = `"sender": {"id": 7, "login": "alice"}`
	byApp        = `"sender": {"id": 8, "login": "acme-plumbline[bot]"}`
	installation = `"installation": {"id": 99}`
	orgRuleset   = `"repository_ruleset": {"id": 5, "source_type": "Organization"}`
	repoRuleset  = `"repository_ruleset": {"id": 5, "source_type": "Repository"}`
)

type rig struct {
	t      *testing.T
	db     *store.Store
	events *handlers.Events
}

func newRig(t *testing.T) rig {
	t.Parallel()
	sim := simtest.Start(t)
	sim.SetNextID(10)
	acme := sim.AddOrg("acme", simulator.Team)
	sim.SetNextID(20)
	other := sim.AddOrg("other", simulator.Team)
	engine := enginetest.New(t, sim, "{version: 1, orgs: [acme]}", acme.Install(), other.Install())
	r := rig{t, engine.Store, handlers.NewEvents(engine)}
	r.putNote(store.App, "policy_home", `{"setting": "github:acme/policy", "repo_id": 12}`)
	r.putNote(10, "report", `{"repo_id": 13, "number": 3}`)
	return r
}

func (r rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r rig) putNote(org int64, name store.Note[json.RawMessage], doc string) {
	r.must(r.db.Update(r.t.Context(), func(tx *store.Tx) error { return name.Put(r.t.Context(), tx, org, json.RawMessage(doc)) }))
}

// deliver handles an event, written like "repository.created", whose payload has some parts.
func (r rig) deliver(event string, parts ...string) error {
	name, action, _ := strings.Cut(event, ".")
	payload := "{" + strings.Join(slices.Concat([]string{fmt.Sprintf(`"action": %q`, action)}, parts), ", ") + "}"
	return r.events.Handle(r.t.Context(), name, "delivery-1", []byte(payload))
}

// takeWork returns the work items that are due, and empties the queue.
func (r rig) takeWork() (items []store.WorkItem) {
	ctx := r.t.Context()
	tasks := []string{"installation", "repo", "check", "commands", "policy", "review", "delegate", "report"}
	for _, org := range []int64{store.App, 10, 20} {
		due, err := r.db.DueWork(ctx, org, tasks, 100)
		r.must(err)
		r.must(r.db.Update(ctx, func(tx *store.Tx) error { return tx.DropWork(ctx, org) }))
		items = append(items, due...)
	}
	return items
}

func describe(items []store.WorkItem) string {
	var lines []string
	for _, item := range items {
		line := fmt.Sprintf("%s %d/%d %s %s", item.Task, item.Org, item.Repo, item.Family, item.Resource)
		lines = append(lines, strings.Join(strings.Fields(line), " "))
	}
	slices.Sort(lines)
	return strings.Join(lines, ", ")
}

func TestEachEventEnqueuesTheLeastWorkThatCoversIt(t *testing.T) {
	r := newRig(t)
	const main, mergeQueue = `"ref": "refs/heads/main"`, `"ref": "refs/heads/gh-readonly-queue/main/pr-4", "after": "abc"`
	const pull, report = `"pull_request": {"number": 4}`, `"issue": {"number": 3}`
	for _, c := range []struct {
		event string
		parts []string
		// want has "TASK ORG/REPO FAMILY RESOURCE" for each work item. The org 0 is the App.
		want string
	}{
		{"ping", []string{inOrg}, ""},
		{"sponsorship.created", []string{inOrg}, ""},
		{"installation.suspend", []string{installation}, "installation 0/0 99, policy 0/0"},
		{"installation_repositories.added", []string{installation}, "installation 0/0 99, policy 0/0"},
		{"installation_target.renamed", []string{installation}, "installation 0/0 99"},
		{"organization.renamed", []string{inOrg, installation}, "installation 0/0 99"},
		{"organization.member_invited", []string{inOrg, installation}, "check 10/0 members"},
		{"member.edited", []string{inWeb, `"member": {"login": "carl"}`}, "check 10/11 access carl"},

		{"repository.created", []string{inWeb, byAlice}, "repo 10/11"},
		{"repository.edited", []string{inWeb, byApp}, "repo 10/11"},
		{"repository.edited", []string{inPolicy}, "policy 0/0, repo 10/12"},
		{"repository.transferred", []string{inOther, `"changes": {"owner": {"from": {` + inOrg + `}}}`}, "repo 10/21, repo 20/21"},
		{"custom_property_values.updated", []string{inWeb}, "repo 10/11"},
		{"security_and_analysis", []string{inWeb, byAlice}, "repo 10/11"},
		{"security_and_analysis", []string{inWeb, byApp}, ""},

		{"repository_ruleset.edited", []string{inOrg, orgRuleset}, "check 10/0 ruleset 5"},
		{"repository_ruleset.edited", []string{inWeb, orgRuleset}, "check 10/0 ruleset 5"},
		{"repository_ruleset.deleted", []string{inWeb, repoRuleset}, "check 10/11 ruleset 5"},
		{"repository_ruleset.edited", []string{inWeb, repoRuleset, byApp}, ""},
		{"team.deleted", []string{inOrg}, "check 10/0 access, check 10/0 ruleset, check 10/0 team"},
		{"team.added_to_repository", []string{inWeb}, "check 10/11 access"},
		{"custom_property.deleted", []string{inOrg}, "check 10/0 property"},
		{"custom_property.created", []string{inOrg, byApp}, ""},
		{"release.published", []string{inWeb}, "check 10/11 attestations"},

		{"push", []string{inWeb, main}, ""},
		{"push", []string{inPolicy, main}, "policy 0/0"},
		{"push", []string{inPolicy, `"ref": "refs/heads/draft"`}, ""},
		{"push", []string{inPolicy, `"ref": "refs/tags/main"`}, ""},
		{"push", []string{inPolicy, mergeQueue, `"deleted": true`}, ""},
		{"push", []string{inReport, main}, "delegate 10/0"},
		{"pull_request.synchronize", []string{inPolicy, pull}, "review 0/0 4"},
		{"pull_request.edited", []string{inPolicy, pull, `"changes": {"base": {}}`}, "review 0/0 4"},
		{"pull_request.edited", []string{inPolicy, pull}, ""},
		{"pull_request.opened", []string{inWeb, pull}, ""},
		{"check_run.rerequested", []string{inPolicy, `"check_run": {"name": "Plumbline", "external_id": "pull/4/x"}`}, "review 0/0 4"},
		{"check_suite.rerequested", []string{inPolicy, `"check_suite": {"head_sha": "abc", "head_branch": "x"}`}, "review 0/0 abc 0"},
		{"check_suite.rerequested", []string{inPolicy, `"check_suite": {"head_sha": "abc", "head_branch": "main"}`}, "policy 0/0"},
		{"check_suite.completed", []string{inPolicy}, ""},
		{"issues.closed", []string{inReport, report, byAlice}, "report 10/0"},
		{"issues.closed", []string{inReport, report, byApp}, ""},
		{"issues.closed", []string{inWeb, report, byAlice}, ""},
		{"issues.labeled", []string{inReport, report, byAlice}, ""},
	} {
		r.must(r.deliver(c.event, c.parts...))
		if got := describe(r.takeWork()); got != c.want {
			t.Errorf("%s %s: got %q, want %q", c.event, c.parts, got, c.want)
		}
	}
}

func TestOnlyTheAppsOwnLoginIsIgnored(t *testing.T) {
	r := newRig(t)
	for _, login := range []string{"importer[bot]", "plumbline[bot]", "acme-plumbline", "xacme-plumbline[bot]"} {
		r.must(r.deliver("repository_ruleset.edited", inOrg, orgRuleset, fmt.Sprintf(`"sender": {"login": %q}`, login)))
		if items := r.takeWork(); len(items) != 1 || items[0].Cause.Actor != login {
			t.Errorf("an edit by %s enqueued %+v", login, items)
		}
	}
}

func TestTheCauseNamesOnlyWhatTheSenderChanged(t *testing.T) {
	r := newRig(t)
	const scanning = `"changes": {"from": {"security_and_analysis": {"secret_scanning": {"status": "enabled"}}}}`
	for _, c := range []struct{ event, part, fields string }{
		{"repository.edited", `"changes": {"homepage": {}, "description": {}}`, "description homepage"},
		{"repository.publicized", installation, "visibility private"},
		{"repository.archived", installation, ""},
		{"security_and_analysis", scanning, "security_and_analysis.secret_scanning.status"},
	} {
		r.must(r.deliver(c.event, inWeb, byAlice, c.part))
		got := r.takeWork()[0].Cause
		want := store.Cause{Actor: "alice", Event: c.event, Delivery: "delivery-1", At: got.At, RepoName: "web", Fields: c.fields}
		if got != want || got.At.IsZero() {
			t.Errorf("got %+v, want %+v with a time", got, want)
		}
	}

	r.events = r.events.Late()
	r.must(r.deliver("repository.edited", inWeb, byAlice))
	if got := r.takeWork()[0].Cause; !got.Late || got.Actor != "" || !got.At.IsZero() {
		t.Errorf("a late delivery has the cause %+v, want neither an actor nor a time", got)
	}
}

func TestAnEventThatNamesNoOrgEnqueuesNothingInAnOrg(t *testing.T) {
	r := newRig(t)
	for _, name := range r.events.Handles() {
		for _, payload := range []string{`{}`, `{"action": "deleted", "ref": "refs/heads/"}`, `{"repository": {"id": 12}}`} {
			r.must(r.events.Handle(t.Context(), name, "delivery-1", []byte(payload)))
			want := ""
			if name == "installation" || name == "installation_repositories" {
				// Any change of access may concern the policy's repository.
				want = "policy 0/0"
			}
			if got := describe(r.takeWork()); got != want {
				t.Errorf("%s %s: got %q, want %q", name, payload, got, want)
			}
		}
	}
}

func TestAMalformedEventIsRefusedWithItsFault(t *testing.T) {
	r := newRig(t)
	for part, want := range map[string]string{
		`"installation": []`:                          "cannot unmarshal array",
		`"sender": {"login": "a\u0000b"}`:             "sender.login has a control character",
		`"after": "` + strings.Repeat("a", 256) + `"`: "after is over 255 bytes long",
	} {
		err := r.deliver("repository.created", inWeb, part)
		invalid, is := errors.AsType[githubapp.ValidationError](err)
		if !is || !strings.Contains(invalid.Cause.Error(), want) || len(r.takeWork()) > 0 {
			t.Errorf("%.40s: got %v, want a refusal with %q and no work", part, err, want)
		}
	}
}

func TestOnlyAPersonsOwnNewCommentIsACommand(t *testing.T) {
	r := newRig(t)
	const alice, pause = `{"id": 7, "login": "alice", "type": "User"}`, "/plumbline pause"
	now := time.Now()
	for id, c := range []struct {
		name, action, repo, user, body string
		written                        time.Time
		want                           bool
	}{
		{"a command", "created", inWeb, alice, pause, now, true},
		{"other text", "created", inWeb, alice, "say " + pause, now, false},
		{"an edit", "edited", inWeb, alice, pause, now, false},
		{"a bot", "created", inWeb, `{"id": 7, "login": "alice", "type": "Bot"}`, pause, now, false},
		{"an author who is not the sender", "created", inWeb, `{"id": 9, "login": "bob", "type": "User"}`, pause, now, false},
		{"an old comment", "created", inWeb, alice, pause, now.Add(-store.CommandLife), false},
		{"an org outside the policy", "created", inOther, alice, pause, now, false},
	} {
		comment := fmt.Sprintf(`"issue": {"number": 1}, "comment": {"id": %d, "user": %s, "body": %q, "created_at": %q}`,
			100+id, c.user, c.body, c.written.Format(time.RFC3339))
		r.must(r.deliver("issue_comment."+c.action, c.repo, byAlice, comment))
		pending, err := r.db.PendingCommands(t.Context(), 10)
		r.must(err)
		stored := slices.ContainsFunc(pending, func(command store.Command) bool { return command.Comment == int64(100+id) })
		if enqueued := len(r.takeWork()) > 0; stored != c.want || enqueued != c.want {
			t.Errorf("%s: stored is %t and enqueued is %t, want %t", c.name, stored, enqueued, c.want)
		}
	}
}
