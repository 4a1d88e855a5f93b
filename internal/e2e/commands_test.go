package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

// desk is an org with one of each kind of person, and repositories in which to talk to the App.
type desk struct {
	*world
	acme              *simulator.Org
	web, report, site *simulator.Repo
	server            *server
}

const deskPolicy = `
	version: 1
	orgs: [acme]
	admins: ["team:acme/security"]
	waivers: {emergency: {who: ["user:oncall"], max: 4h}}
	`

const deskRuleset = `rulesets: [{name: main, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}]
`

// newDesk returns a desk whose server has not started yet.
func newDesk(w *world, plan simulator.Plan) *desk {
	d := &desk{world: w, acme: w.AddOrg("acme", plan).Install()}
	d.acme.AddOwner("owner").AddMember("member", "writer", "keeper", "oncall").InviteOwner("invited")
	d.acme.AddTeam("security", "admin", "admin2")
	d.web, d.report = d.acme.AddRepo("web"), d.acme.AddRepo(".plumbline")
	d.site = d.acme.AddRepo("site", simulator.RepoSpec{Visibility: simulator.Public})
	for _, repo := range d.acme.Repos() {
		repo.AddCollaborator("writer", "maintain").AddCollaborator("keeper", "admin").AddCollaborator("oncall", "admin").
			AddCollaborator("contractor", "write")
	}
	return d
}

// start serves deskPolicy with more keys, and waits for the rollout.
func (d *desk) start(more string) *desk {
	d.t.Helper()
	d.Policy(deskPolicy + more)
	d.server = d.Serve()
	d.Await("the first poll", func() bool {
		org, err := d.Store().Org(d.t.Context(), d.acme.ID)
		return err == nil && !org.PolledAt.IsZero()
	})
	d.Idle()
	return d
}

// amend puts another policy in force, and waits until the loop has dealt with it.
func (d *desk) amend(more string) {
	d.t.Helper()
	before, err := d.Store().Head(d.t.Context())
	must(d.t, err)
	d.Policy(deskPolicy + more)
	d.server.Reload()
	d.Await("the new revision", func() bool {
		head, err := d.Store().Head(d.t.Context())
		return err == nil && head.Number > before.Number
	})
	d.Idle()
}

func enforcingDesk(t *testing.T) *desk {
	return newDesk(newWorld(t), simulator.Team).start("mode: enforce\n" + deskRuleset)
}

// thread is an issue.
type thread struct {
	*desk
	repo   *simulator.Repo
	number int
}

func (d *desk) thread(repo *simulator.Repo) thread {
	return thread{d, repo, repo.OpenIssue("owner", "A question", "")}
}

// reportIssue waits for the org's report issue.
func (d *desk) reportIssue() thread {
	d.t.Helper()
	var issue report.Issue
	d.Await("the report issue", func() bool {
		issue, _ = report.Find(d.t.Context(), d.Store().Queries, d.acme.ID)
		return issue.Number != 0
	})
	return thread{d, d.report, issue.Number}
}

// answers returns the App's comments.
func (th thread) answers() (bodies []string) {
	for _, comment := range th.repo.Issue(th.number).Comments {
		if comment.Author == th.Bot() {
			bodies = append(bodies, comment.Body)
		}
	}
	return bodies
}

func (th thread) awaitAnswer(n int) string {
	th.t.Helper()
	th.Await(fmt.Sprintf("answer %d", n), func() bool { return len(th.answers()) >= n })
	return th.answers()[n-1]
}

// say comments, and returns the answer after checking that it holds all the parts.
func (th thread) say(by, body string, parts ...string) string {
	th.t.Helper()
	n := len(th.answers())
	th.repo.Comment(th.number, by, body)
	answer := th.awaitAnswer(n + 1)
	wantText(th.t, answer, parts...)
	return answer
}

// done waits until no stored command is left.
func (d *desk) done() {
	d.t.Helper()
	d.Idle()
	d.Await("the commands to be finished", func() bool {
		pending, err := d.Store().PendingCommands(d.t.Context(), d.acme.ID)
		return err == nil && len(pending) == 0
	})
}

func (d *desk) protects(repo *simulator.Repo) bool {
	return slices.Contains(repo.ProtectedBy("main"), "main")
}

func (d *desk) isActive() bool { return d.acme.Ruleset("main").Enforcement == "active" }

func (d *desk) tamper() {
	d.As("mallory").Put(d.acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	d.Idle()
}

// exceptionLog returns the journal's entries on waivers and pauses, oldest first.
func (d *desk) exceptionLog() (lines []string) {
	entries, err := d.Store().Entries(d.t.Context(),
		store.Filter{Orgs: []int64{d.acme.ID}, Types: []store.EntryType{store.Excepted}})
	must(d.t, err)
	for _, entry := range slices.Backward(entries) {
		lines = append(lines, strings.TrimSpace(entry.By+" "+entry.Message))
	}
	return lines
}

func (d *desk) wantExceptionLog(want ...string) {
	d.t.Helper()
	if got := d.exceptionLog(); !slices.Equal(got, want) {
		d.t.Errorf("the journal has %q, want %q", got, want)
	}
}

func (d *desk) lastChange() string {
	writes, err := d.Store().Writes(d.t.Context(), store.Filter{Orgs: []int64{d.acme.ID}, Limit: 1})
	must(d.t, err)
	return writes[0].ID
}

func TestCommandAuthority(t *testing.T) {
	t.Parallel()
	const admins = "admin"
	const owners = "owner " + admins
	const keepers = "oncall keeper " + owners
	const writers = "writer contractor " + keepers
	for line, allowed := range map[string]string{
		"why":  writers,
		"help": writers, "status": writers, "plan": writers, "explain ruleset/main": writers, "verify v1": writers,
		"status org": owners, "plan org": owners, "explain ruleset/main org": owners,
		"apply": keepers, "apply org": owners,
		"waive ruleset/main for 1h because x": keepers, "waive ruleset/main org for 1h because x": owners,
		"approve W1": admins, "unwaive W1": admins, "pause": admins, "resume": admins, "undo C999": admins, "audit actor:x": owners,
	} {
		t.Run(line, func(t *testing.T) {
			t.Parallel()
			d := enforcingDesk(t)
			th := d.thread(d.report)
			if strings.Contains(line, "W1") {
				th.say("admin2", "/plumbline waive ruleset/main for 1h because x", "W1 waits")
			}
			// Those who may not go first, so that nothing else can have changed anything.
			before := d.exceptionLog()
			for _, person := range []string{"member", "oncall", "writer", "contractor", "keeper", "owner", "admin"} {
				if !slices.Contains(strings.Fields(allowed), person) {
					th.say(person, "/plumbline "+line, "Only ", "`team:acme/security`")
				}
			}
			answered := len(th.answers())
			for _, outsider := range []string{"stranger", "invited", "renovate[bot]"} {
				d.report.Comment(th.number, outsider, "/plumbline "+line)
			}
			d.done()
			d.wantExceptionLog(before...)
			for _, person := range strings.Fields(allowed) {
				wantNoText(t, th.say(person, "/plumbline "+line), "Only ", "refused", "failed")
				answered++
			}
			if got := len(th.answers()); got != answered {
				t.Errorf("got %d answers, want %d", got, answered)
			}
			for _, comment := range d.report.Issue(th.number).Comments {
				silent := slices.Contains([]string{"stranger", "invited", "renovate[bot]", d.Bot()}, comment.Author)
				if silent != (len(comment.Reactions) == 0) {
					t.Errorf("the comment of %s has the reactions %v", comment.Author, comment.Reactions)
				}
			}
		})
	}
}

func TestCommandAuthorityFollowsIDs(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	d.acme.RenameTeam("security", "infosec")
	d.acme.AddTeam("security", "member")
	th.say("member", "/plumbline pause", "Only the policy's admins")
	th.say("admin", "/plumbline pause", "paused until")

	d.RenameUser("oncall", "firefighter")
	d.web.AddCollaborator("oncall", "admin")
	th.say("oncall", "/plumbline waive ruleset/main for 1h because x", "W2 waits")
	th.say("firefighter", "/plumbline waive ruleset/main for 1h because x", "is in force")

	th.say("admin", "/plumbline waive ruleset/main org for 1h because x", "W4 waits")
	d.RenameUser("admin", "other")
	th.say("other", "/plumbline approve W4", "Nobody can approve their own")
}

func TestCommandIsRefusedWhenAuthorityCannotBeRead(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.Fail("GET /orgs/acme/teams/*", simulator.Always,
		simulator.Failure{Status: 403, Message: "Resource not accessible by integration"})
	th := d.thread(d.web)
	th.say("admin", "/plumbline pause", "could not confirm")
	th.say("writer", "/plumbline status", "ruleset/main")
	d.wantExceptionLog()
}

func TestOwnersAreTheDefaultAdmins(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.Policy("version: 1\norgs: [acme]\n")
	other := d.AddOrg("other", simulator.Team).Install().AddOwner("owner").AddRepo("theirs")
	d.Serve()
	unmanaged := thread{d, other, other.OpenIssue("owner", "Hello", "/plumbline help")}
	th := thread{d, d.web, d.web.OpenIssue("owner", "Stop", "Sorry:\r\n\r\n/Plumbline PAUSE FOR 1H\r\n")}
	wantText(t, th.awaitAnswer(1), "paused until")
	th.say("admin", "/plumbline resume", "admins are the org's owners")
	d.done()
	if len(unmanaged.answers()) > 0 || len(d.web.Issue(th.number).Reactions) != 1 {
		t.Errorf("the unmanaged org got %q, and the issue the reactions %v", unmanaged.answers(), d.web.Issue(th.number).Reactions)
	}
}

func TestOutsidersCannotDrainTheBudget(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	// Events call this one a collaborator, and GitHub does not bear that out.
	d.Fail("GET /repos/acme/site/collaborators/reader", simulator.Always, simulator.Failure{Status: 404})
	th := d.thread(d.site.AddCollaborator("reader", "read"))
	d.Idle()
	d.ResetRequests()
	for i := range 150 {
		d.site.Comment(th.number, fmt.Sprintf("puppet%d", i), "/plumbline plan org")
		d.site.Comment(th.number, "reader", "/plumbline plan org")
	}
	d.Idle()
	if requests := d.Requests("* /*"); len(requests) > 25 {
		t.Errorf("outsiders cost %d requests: %v", len(requests), requests)
	}
	d.NoWrites()
	th.say("admin", "/plumbline pause", "Done.")
	th.say("contractor", "/plumbline help", "/plumbline waive")
}

func TestAnswersKeepDetailsFromThoseWhoShouldNotSeeThem(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	d.acme.AddRepo("merger-plans")
	d.start("mode: manual\noidc: {include_claim_keys: [repo, context], repos: {include: [web, site, merger-plans]}}\n")
	public, web := d.thread(d.site), d.thread(d.web)
	for _, line := range []string{"status", "why", "plan org", "explain oidc", "verify v1", "apply odic",
		"waive oidc for 1h because hush", "apply"} {
		_, answer, _ := strings.Cut(public.say("admin", "/plumbline "+line), "\n\n")
		wantNoText(t, answer, "oidc", "merger", "hush", "security")
	}
	wantNoText(t, public.say("member", "/plumbline pause", "Only "), "security")
	for _, line := range []string{"status", "plan", "explain oidc", "status org", "plan org"} {
		wantNoText(t, web.say("owner", "/plumbline "+line), "merger", "hush")
	}
	web.say("owner", "/plumbline plan org", d.URL+"/acme/.plumbline/issues")
	wantNoText(t, web.say("admin2", "/plumbline approve W1", "is in force"), "hush", "site")
	d.thread(d.report).say("owner", "/plumbline status org\n/plumbline plan org\n/plumbline explain org oidc", "merger-plans",
		"hush", "plumbline.yml:")
}

func TestAnswersBesideTheReportSayWhatTheyAreAbout(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team).start("mode: manual\norganization: {default_repository_permission: none}\n")
	th := d.reportIssue()
	for _, verb := range []string{"status", "plan", "apply"} {
		th.say("owner", "/plumbline "+verb, "this repository alone", "`/plumbline "+verb+" org`")
	}
	wantNoText(t, th.say("owner", "/plumbline status org", "**drifted**"), "this repository alone")
}

func TestCommandTyposAndQuotes(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	th.say("writer", "/plumbline stauts", "Did you mean `/plumbline status`?")
	th.say("writer", "/plumbline explain rulset/mian", "Did you mean `ruleset/main`?")
	th.say("keeper", "/plumbline waive ruleset/main", "waive CONTROL [org] [rule TYPE] for 2h because REASON")
	th.say("writer", "/PLUMBLINE Explain RULESET/Main\r\n\r\nOn Tuesday, admin wrote:\r\n> /plumbline pause\r\n", "rules.deletion")
	th.say("admin", strings.Repeat("/plumbline pause\n", 6), "none was run")
	answered := len(th.answers())

	edited := d.web.Comment(th.number, "admin", "```\n/plumbline pause\n```\n> /plumbline pause\n\nsay /plumbline pause")
	d.As("admin").Patch(fmt.Sprintf("%s/issues/comments/%d", d.web.Path(), edited), `{"body": "/plumbline pause"}`)
	d.done()
	d.wantExceptionLog()
	if len(th.answers()) != answered {
		t.Errorf("a quote or an edit was answered: %q", th.answers()[answered:])
	}
}

func TestAMembersFloodDoesNotDelayAPause(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.server.Stop()
	d.Set("WRITES_PER_MINUTE", "600").Serve()
	const comments = 200
	flood := d.thread(d.web)
	for range comments {
		d.web.Comment(flood.number, "member", "/plumbline pause")
	}
	d.thread(d.report).say("admin", "/plumbline pause", "paused until")
	if before := len(flood.answers()); before > comments/2 {
		t.Errorf("the pause waited for %d other answers", before)
	}
}

func TestAReadOnlyCollaboratorIsRefusedInPublic(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	d.thread(d.site.AddCollaborator("reader", "read")).say("reader", "/plumbline status", "Only people with write access")
}
