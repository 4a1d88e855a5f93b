package simulator

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

const (
	maxTitle = 256
	maxBody  = 65536
)

// An Issue is a copy of an issue, or of a pull request's conversation.
type Issue struct {
	Number      int
	Title, Body string
	State       string // open or closed
	Author      string
	Labels      []string
	Comments    []Comment
	Reactions   []string
}

type issues struct{ all []*issue } // by number, deleted ones included

type issue struct {
	Number                   int
	id                       int64
	repo                     *Repo
	author                   *account
	title, body, stateReason string
	labels                   []string
	created, updated, closed time.Time
	isDeleted                bool
	comments                 []*comment
	reactions                reactions
	pull                     *Pull
}

func (r *Repo) addIssue(by *account, title, body string) *issue {
	list, now := stateOf[issues](r), time.Now()
	i := &issue{
		Number: len(list.all) + 1, id: r.sim.nextID(), repo: r, author: by, title: title, body: body, created: now, updated: now,
	}
	list.all = append(list.all, i)
	return i
}

func (r *Repo) issue(number int) *issue {
	if all := stateOf[issues](r).all; number >= 1 && number <= len(all) {
		return all[number-1]
	}
	return nil
}

// OpenIssue opens an issue as this user, and returns its number.
func (r *Repo) OpenIssue(by, title, body string) int {
	var opened struct{ Number int }
	_ = r.sim.As(by).Post(r.Path()+"/issues", object{"title": title, "body": body}).Decode(&opened)
	return opened.Number
}

// DeleteIssue deletes an issue, whose routes then answer 410.
func (r *Repo) DeleteIssue(number int) {
	defer r.sim.writing()()
	i := r.issue(number)
	i.announce("deleted", r.sim.defaultOwner())
	i.isDeleted = true
}

// Issues returns the repository's issues, open or closed, oldest first. Pull requests are not among them.
func (r *Repo) Issues() []Issue {
	defer r.sim.reading()()
	return mapped(filtered(stateOf[issues](r).all, func(i *issue) bool { return !i.isDeleted && i.pull == nil }), (*issue).export)
}

// Issue returns the issue or pull request with this number. When there is none, its Number is 0.
func (r *Repo) Issue(number int) Issue {
	defer r.sim.reading()()
	if i := r.issue(number); i != nil && !i.isDeleted {
		return i.export()
	}
	return Issue{}
}

func (i *issue) export() Issue {
	return Issue{
		Number: i.Number, Title: i.title, Body: i.body, State: i.state(), Author: i.author.login, Labels: i.labels,
		Comments: mapped(i.comments, (*comment).export), Reactions: i.reactions.contents(),
	}
}

func (i *issue) isOpen() bool { return i.closed.IsZero() }

func (i *issue) state() string {
	if i.isOpen() {
		return "open"
	}
	return "closed"
}

func (i *issue) setState(state string, by *account) {
	switch state {
	case i.state():
	case "closed":
		i.closed, i.stateReason = time.Now(), "completed"
		i.announce("closed", by)
	default:
		i.closed, i.stateReason = time.Time{}, "reopened"
		i.announce("reopened", by)
	}
}

func (i *issue) announce(action string, by *account) {
	i.updated = time.Now()
	if i.pull != nil {
		i.pull.announce(action, by, nil)
		return
	}
	fields := func() object { return object{"issue": i.json()} }
	i.repo.org.emit(event{name: "issues", action: action, repo: i.repo, sender: by, fields: fields})
}

func (i *issue) url() string { return fmt.Sprintf("%s/issues/%d", i.repo.apiURL(), i.Number) }

func (i *issue) webURL() string {
	if i.pull != nil {
		return fmt.Sprintf("%s/pull/%d", i.repo.webURL(), i.Number)
	}
	return fmt.Sprintf("%s/issues/%d", i.repo.webURL(), i.Number)
}

// association is as misleading as GitHub's, which shows even an owner as a contributor when the membership is private.
func (r *Repo) association(a *account) string {
	switch {
	case r.collaborators[a] != "":
		return "COLLABORATOR"
	case r.org.members[a].isActive():
		return "CONTRIBUTOR"
	}
	return "NONE"
}

// sharedJSON has the fields that issues and pull requests have in common.
func (i *issue) sharedJSON() object {
	return object{
		"id": i.id, "node_id": nodeID("I", i.id), "number": i.Number, "html_url": i.webURL(), "comments_url": i.url() + "/comments",
		"title": i.title, "body": orNull(i.body), "state": i.state(), "comments": len(i.comments),
		"user": i.repo.sim.userJSON(i.author), "author_association": i.repo.association(i.author),
		"assignee": nil, "assignees": []object{}, "milestone": nil, "locked": false, "active_lock_reason": nil,
		"created_at": timestamp(i.created), "updated_at": timestamp(i.updated), "closed_at": timestamp(i.closed),
		"labels": mapped(i.labels, func(name string) object {
			return object{
				"id": 1, "node_id": "LA_1", "url": i.repo.apiURL() + "/labels", "name": name, "description": "",
				"color": "ededed", "default": false, "archived_at": nil, "archived_by": nil,
			}
		}),
	}
}

func (i *issue) json() object {
	out := merged(i.sharedJSON(), object{
		"url": i.url(), "repository_url": i.repo.apiURL(), "labels_url": i.url() + "/labels{/name}", "events_url": i.url() + "/events",
		"state_reason": orNull(i.stateReason), "reactions": i.reactions.json(i.url()),
		"performed_via_github_app": i.repo.sim.viaApp(i.author),
	})
	if p, web := i.pull, i.webURL(); p != nil {
		out["pull_request"] = object{
			"url": p.url(), "html_url": web, "diff_url": web + ".diff", "patch_url": web + ".patch", "merged_at": p.json()["merged_at"],
		}
	}
	return out
}

func (s *Sim) viaApp(author *account) any {
	if author == s.app.bot {
		return s.appJSON(s.app)
	}
	return nil
}

func (s *Sim) issueRoutes() {
	read, write := needs("issues", "read"), needs("issues", "write")
	s.route("GET /repos/{owner}/{repo}/issues", read, listIssues)
	s.route("POST /repos/{owner}/{repo}/issues", write, createIssue)
	showIssue := func(_ *call, i *issue) reply { return ok(i.json()) }
	s.route("GET /repos/{owner}/{repo}/issues/{issue_number}", read, withIssue(showIssue))
	s.route("PATCH /repos/{owner}/{repo}/issues/{issue_number}", write, withIssue(updateIssue))
}

func (r *Repo) hasIssues() bool { return r.setting("has_issues") == true }

func issuesDisabled() reply { return failure(http.StatusGone, "Issues are disabled for this repo") }

func withIssue(handle func(*call, *issue) reply) func(*call) reply {
	return func(c *call) reply {
		switch i := c.repo.issue(int(c.id("issue_number"))); {
		case i == nil:
			return notFound()
		case i.isDeleted:
			return failure(http.StatusGone, "This issue was deleted")
		case i.pull == nil && !c.repo.hasIssues():
			return issuesDisabled()
		default:
			return handle(c, i)
		}
	}
}

// allows says whether a value passes the filter of this name, which the caller need not have given.
func (c *call) allows(filter, value string) bool {
	return !c.query.Has(filter) || strings.EqualFold(c.query.Get(filter), value)
}

func (c *call) asksForState(i *issue) bool {
	state := cmp.Or(c.query.Get("state"), "open")
	return state == "all" || state == i.state()
}

func (c *call) asksForTime(updated time.Time) bool {
	since, _ := time.Parse(time.RFC3339, c.query.Get("since"))
	return !updated.Before(since)
}

// listIssues lists pull requests too, as GitHub does.
func listIssues(c *call) reply {
	labels := strings.FieldsFunc(c.query.Get("labels"), func(r rune) bool { return r == ',' })
	listed := filtered(stateOf[issues](c.repo).all, func(i *issue) bool {
		return !i.isDeleted && (i.pull != nil || c.repo.hasIssues()) && c.asksForState(i) && c.asksForTime(i.updated) &&
			c.allows("creator", i.author.login) &&
			!slices.ContainsFunc(labels, func(l string) bool { return !slices.Contains(i.labels, l) })
	})
	if c.query.Get("sort") == "updated" {
		slices.SortStableFunc(listed, func(a, b *issue) int { return a.updated.Compare(b.updated) })
	}
	if c.query.Get("direction") != "asc" {
		slices.Reverse(listed)
	}
	return ok(page(c, listed, (*issue).json))
}

func textUpTo(characters int) schema {
	return aString().such(func(v any) bool { return utf8.RuneCountInString(as[string](v)) <= characters },
		fmt.Sprintf("is too long (maximum is %d characters)", characters))
}

func (s schema) notBlank() schema {
	return s.such(func(v any) bool { return strings.TrimSpace(as[string](v)) != "" }, "cannot be blank")
}

func createIssue(c *call) reply {
	if !c.repo.hasIssues() {
		return issuesDisabled()
	}
	in, err := c.decodeObject(keys{
		"title": textUpTo(maxTitle).notBlank().required(), "body": textUpTo(maxBody).optional(), "labels": aList(aString()).optional(),
	})
	if err != nil {
		return malformed(err)
	}
	i := c.repo.addIssue(c.actor, as[string](in["title"]), as[string](in["body"]))
	i.labels = listOf[string](in["labels"])
	i.announce("opened", c.actor)
	return created(i.json())
}

func updateIssue(c *call, i *issue) reply {
	in, err := c.decodeObject(keys{
		"title": textUpTo(maxTitle).notBlank().or(i.title), "body": textUpTo(maxBody).orNull().or(i.body),
		"state": anyOf("open", "closed").or(i.state()), "labels": aList(aString()).optional(),
	})
	if err != nil {
		return malformed(err)
	}
	if labels, isGiven := in["labels"]; isGiven {
		i.labels = listOf[string](labels)
	}
	if title, body := as[string](in["title"]), as[string](in["body"]); title != i.title || body != i.body {
		i.title, i.body = title, body
		i.announce("edited", c.actor)
	}
	i.setState(as[string](in["state"]), c.actor)
	return ok(i.json())
}
