package simulator

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A repoView is one of the shapes in which GitHub shows a repository. Each has the fields of those before it.
type repoView int

const (
	listView         repoView = iota // an org's list
	installationView                 // an installation's list, and webhooks
	fullView                         // one repository, read by itself
)

// defaultRepoSettings returns the settings that a view shows, as a new repository has them.
// Lists leave out the merge options, as GitHub's do.
func defaultRepoSettings(view repoView) object {
	settings := object{
		"has_issues": true, "has_projects": true, "has_wiki": true, "has_downloads": true, "has_discussions": false,
		"is_template": false, "allow_forking": false, "web_commit_signoff_required": false, "homepage": nil,
		"has_pull_requests": true, "pull_request_creation_policy": "all", "license": nil,
	}
	if view != installationView {
		settings[securityAndAnalysis] = defaultSecurityAndAnalysis()
	}
	if view < fullView {
		return settings
	}
	return merged(settings, defaultMergeSettings())
}

func defaultMergeSettings() object {
	return object{
		"allow_squash_merge": true, "allow_merge_commit": true, "allow_rebase_merge": true, "allow_auto_merge": false,
		"delete_branch_on_merge": false, "allow_update_branch": false, "use_squash_pr_title_as_default": false,
		"squash_merge_commit_title": "COMMIT_OR_PR_TITLE", "squash_merge_commit_message": "COMMIT_MESSAGES",
		"merge_commit_title": "MERGE_MESSAGE", "merge_commit_message": "PR_TITLE",
	}
}

// shownRepo returns the route's repository. Only a caller who may write its contents sees the merge settings.
func (c *call) shownRepo() json.RawMessage {
	whole := c.repo.json(fullView)
	if c.can("contents", "write") {
		return whole
	}
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(whole, &fields) // it was encoded just now
	for name := range defaultMergeSettings() {
		delete(fields, name)
	}
	return mustJSON(fields)
}

// setting returns one of the repository's settings, such as has_issues.
func (r *Repo) setting(name string) any {
	if value, isSet := r.settings[name]; isSet {
		return value
	}
	return defaultRepoSettings(fullView)[name]
}

var topicForm = regexp.MustCompile(`^(?i)[a-z0-9][a-z0-9-]{0,49}$`)

func (s *Sim) repoRoutes() {
	metadata, administration := needs("metadata", "read"), needs("administration", "write")
	s.route("GET /orgs/{org}/repos", anyToken(), listOrgRepos)
	s.route("POST /orgs/{org}/repos", administration, createRepo)
	s.route("GET /repos/{owner}/{repo}", metadata, func(c *call) reply { return ok(c.shownRepo()) })
	s.route("DELETE /repos/{owner}/{repo}", administration, func(c *call) reply {
		c.repo.remove(c.actor)
		return noContent()
	})
	showTopics := func(c *call) reply { return ok(object{"names": append([]string{}, c.repo.topics...)}) }
	s.route("GET /repos/{owner}/{repo}/topics", metadata, showTopics)
	s.route("PUT /repos/{owner}/{repo}/topics", administration, func(c *call) reply {
		var in struct{ Names []string }
		if err := c.decode(&in); err != nil {
			return malformed(err)
		}
		isInvalid := func(name string) bool { return !topicForm.MatchString(name) }
		if len(in.Names) > 20 || slices.ContainsFunc(in.Names, isInvalid) {
			return unlisted(invalid("A repository has at most 20 topics, each of at most 50 letters, digits and hyphens"))
		}
		c.repo.setTopics(c.actor, mapped(in.Names, fold))
		return showTopics(c)
	})
}

// visibleRepos returns the org's repositories that the caller can see, oldest first.
func (c *call) visibleRepos() []*Repo {
	if in := c.installation(); c.isPerson || c.org.isOwner(c.actor) || in != nil && in.org == c.org && !in.onlySome {
		return c.org.repos
	}
	return filtered(c.org.repos, c.canSee)
}

func listOrgRepos(c *call) reply {
	repos := c.visibleRepos()
	if kind := c.query.Get("type"); kind == Public || kind == Private || kind == Internal {
		repos = filtered(repos, func(r *Repo) bool { return r.visibility == kind })
	}
	byName := c.query.Get("sort") == "full_name"
	if byName {
		repos = slices.SortedFunc(slices.Values(repos), func(a, b *Repo) int { return strings.Compare(fold(a.name), fold(b.name)) })
	}
	if c.query.Get("direction") == "desc" {
		repos = slices.Clone(repos)
		slices.Reverse(repos)
	}
	return ok(appendRepoPage(nil, c, repos, listView))
}

func createRepo(c *call) reply {
	var in struct {
		Name, Description, Visibility string
		Private                       bool
		Properties                    object `json:"custom_properties"`
	}
	if err := c.decode(&in); err != nil {
		return malformed(err)
	}
	if in.Name == "" || c.org.reposByName[fold(in.Name)] != nil {
		return invalidField("Repository", "name", "name is missing, or already exists on this account")
	}
	if in.Visibility == "" && !in.Private {
		in.Visibility = Public
	}
	spec := RepoSpec{Visibility: in.Visibility, Description: in.Description, Properties: in.Properties}
	return created(c.org.addRepo(c.actor, in.Name, spec).json(fullView))
}

func (r *Repo) briefJSON() object {
	return object{
		"id": r.ID, "node_id": nodeID("R", r.ID), "name": r.name, "full_name": r.fullName(), "private": r.visibility != Public,
	}
}

func (r *Repo) json(view repoView) json.RawMessage { return newRepoEncoder(view).append(nil, r) }

func appendRepoPage(out []byte, c *call, repos []*Repo, view repoView) []byte {
	repos = page(c, repos, func(r *Repo) *Repo { return r })
	encoder := newRepoEncoder(view)
	out = append(slices.Grow(out, len(repos)*7000), '[')
	for i, r := range repos {
		if i > 0 {
			out = append(out, ',')
		}
		out = encoder.append(out, r)
	}
	return append(out, ']')
}

// A repoEncoder writes repositories at their real size of some 6 kB each. It fills in text, because encoding
// that many fields through maps would make the simulator the slowest part of a benchmark.
type repoEncoder struct {
	view            repoView
	links           []string
	defaultSettings []byte
}

func newRepoEncoder(view repoView) repoEncoder {
	return repoEncoder{view, strings.Split(strings.ReplaceAll(repoLinks, "\n", ""), "@"), members(defaultRepoSettings(view))}
}

// members encodes an object without its braces.
func members(o object) []byte {
	encoded := mustJSON(o)
	return encoded[1 : len(encoded)-1]
}

func (e repoEncoder) append(out []byte, r *Repo) []byte {
	out = fmt.Appendf(out, `{"id":%d,"node_id":%q,"name":%q,"full_name":%q,"owner":%s,"private":%t,"visibility":%q,`+
		`"archived":%t,"fork":%t,"default_branch":%s,"description":%s,"topics":%s,"created_at":%q,"updated_at":%q,"pushed_at":%q,`,
		r.ID, nodeID("R", r.ID), r.name, r.fullName(), []byte(r.sim.userJSON(r.org.account)), r.visibility != Public, r.visibility,
		r.archived, r.forkOf != nil, mustJSON(r.defaultBranch),
		mustJSON(orNull(r.description)), mustJSON(append([]string{}, r.topics...)),
		longAgo, timestamp(r.updated), longAgo)
	out = fmt.Appendf(out, `"html_url":"%[1]s","svn_url":"%[1]s","clone_url":"%[1]s.git",`+
		`"git_url":"%[1]s.git","ssh_url":"git@localhost:%[2]s.git",`,
		r.webURL(), r.fullName())
	url := r.apiURL()
	for i, part := range e.links {
		if i > 0 {
			out = append(out, url...)
		}
		out = append(out, part...)
	}
	if e.view == fullView {
		out = append(out, `"subscribers_count":0,"network_count":0,`...)
	}
	if e.view != installationView && !r.org.isPersonal() && !r.sim.opts.Quirks.ReposOmitProperties {
		out = fmt.Appendf(out, `"custom_properties":%s,`, mustJSON(r.propertyValues()))
	}
	return append(append(out, e.settings(r)...), '}')
}

func (e repoEncoder) settings(r *Repo) []byte {
	if len(r.settings) == 0 {
		return e.defaultSettings
	}
	settings := defaultRepoSettings(e.view)
	for name, value := range r.settings {
		if _, isShown := settings[name]; isShown || e.view == fullView {
			settings[name] = value
		}
	}
	return members(settings)
}

// repoLinks holds the fields that are the same for every repository, but for its API address in place of each @.
const repoLinks = `"url":"@","archive_url":"@/{archive_format}{/ref}","assignees_url":"@/assignees{/user}",
"blobs_url":"@/git/blobs{/sha}","branches_url":"@/branches{/branch}","collaborators_url":"@/collaborators{/collaborator}",
"comments_url":"@/comments{/number}","commits_url":"@/commits{/sha}","compare_url":"@/compare/{base}...{head}",
"contents_url":"@/contents/{+path}","contributors_url":"@/contributors","deployments_url":"@/deployments",
"downloads_url":"@/downloads","events_url":"@/events","forks_url":"@/forks","git_commits_url":"@/git/commits{/sha}",
"git_refs_url":"@/git/refs{/sha}","git_tags_url":"@/git/tags{/sha}","issue_comment_url":"@/issues/comments{/number}",
"issue_events_url":"@/issues/events{/number}","issues_url":"@/issues{/number}","keys_url":"@/keys{/key_id}",
"labels_url":"@/labels{/name}","languages_url":"@/languages","merges_url":"@/merges","milestones_url":"@/milestones{/number}",
"notifications_url":"@/notifications{?since,all,participating}","pulls_url":"@/pulls{/number}","releases_url":"@/releases{/id}",
"stargazers_url":"@/stargazers","statuses_url":"@/statuses/{sha}","subscribers_url":"@/subscribers",
"subscription_url":"@/subscription","tags_url":"@/tags","teams_url":"@/teams","trees_url":"@/git/trees{/sha}",
"hooks_url":"@/hooks","mirror_url":null,"language":null,"disabled":false,"has_pages":false,"size":0,
"forks":0,"forks_count":0,"stargazers_count":0,"watchers":0,"watchers_count":0,"open_issues":0,"open_issues_count":0,`
