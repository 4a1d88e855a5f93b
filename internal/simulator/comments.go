package simulator

import (
	"fmt"
	"time"
)

const maxComments = 2500

// A Comment is a copy of a comment on an issue or a pull request.
type Comment struct {
	ID           int64
	Author, Body string
	Reactions    []string
}

type comment struct {
	id               int64
	issue            *issue
	author           *account
	body             string
	created, updated time.Time
	reactions        reactions
}

// Comment comments as this user on an issue or a pull request, and returns the comment's id.
func (r *Repo) Comment(number int, by, body string) int64 {
	return r.sim.As(by).Post(fmt.Sprintf("%s/issues/%d/comments", r.Path(), number), object{"body": body}).ID()
}

func (m *comment) export() Comment {
	return Comment{ID: m.id, Author: m.author.login, Body: m.body, Reactions: m.reactions.contents()}
}

func (m *comment) json() object {
	r := m.issue.repo
	self := r.apiURL() + "/issues/comments/" + formatID(m.id)
	return object{
		"id": m.id, "node_id": nodeID("IC", m.id), "url": self, "issue_url": m.issue.url(),
		"html_url": m.issue.webURL() + "#issuecomment-" + formatID(m.id), "body": m.body,
		"user": r.sim.userJSON(m.author), "author_association": r.association(m.author),
		"performed_via_github_app": r.sim.viaApp(m.author),
		"created_at":               timestamp(m.created), "updated_at": timestamp(m.updated), "reactions": m.reactions.json(self),
	}
}

func (c *call) announceComment(action string, m *comment, fields object) {
	m.issue.updated = time.Now()
	c.emit("issue_comment", action, merged(fields, object{"issue": m.issue.json(), "comment": m.json()}))
}

func (s *Sim) commentRoutes() {
	const onIssue, onComment = repoPattern + "/issues/{issue_number}", repoPattern + "/issues/comments/{comment_id}"
	read, write := needs("issues", "read"), needs("issues", "write")
	s.route("GET "+onIssue+"/comments", read, withIssue(func(c *call, i *issue) reply {
		return ok(page(c, filtered(i.comments, func(m *comment) bool { return c.asksForTime(m.updated) }), (*comment).json))
	}))
	s.route("POST "+onIssue+"/comments", write, withIssue(createComment))
	s.route("GET "+onComment, read, withComment(func(_ *call, m *comment) reply { return ok(m.json()) }))
	s.route("PATCH "+onComment, write, withComment(updateComment))
	s.route("DELETE "+onComment, write, withComment(func(c *call, m *comment) reply {
		m.issue.comments = without(m.issue.comments, m)
		c.announceComment("deleted", m, nil)
		return noContent()
	}))
	s.route("GET "+onIssue+"/reactions", read, withIssue(func(c *call, i *issue) reply { return i.reactions.list(c) }))
	s.route("POST "+onIssue+"/reactions", write, withIssue(func(c *call, i *issue) reply { return i.reactions.add(c) }))
	s.route("GET "+onComment+"/reactions", read, withComment(func(c *call, m *comment) reply { return m.reactions.list(c) }))
	s.route("POST "+onComment+"/reactions", write, withComment(func(c *call, m *comment) reply { return m.reactions.add(c) }))
}

func withComment(handle func(*call, *comment) reply) func(*call) reply {
	return func(c *call) reply {
		id := c.id("comment_id")
		for _, i := range stateOf[issues](c.repo).all {
			if m := first(i.comments, func(m *comment) bool { return m.id == id }); m != nil && !i.isDeleted {
				return handle(c, m)
			}
		}
		return notFound()
	}
}

func (c *call) commentBody() (string, error) {
	in, err := c.decodeObject(keys{"body": textUpTo(maxBody).notBlank().required()})
	return as[string](in["body"]), err
}

func createComment(c *call, i *issue) reply {
	if len(i.comments) >= maxComments {
		return forbidden("Commenting is disabled on issues with more than 2500 comments")
	}
	body, err := c.commentBody()
	if err != nil {
		return malformed(err)
	}
	m := &comment{id: c.sim.nextID(), issue: i, author: c.actor, body: body, created: time.Now(), updated: time.Now()}
	i.comments = append(i.comments, m)
	c.announceComment("created", m, nil)
	return created(m.json())
}

func updateComment(c *call, m *comment) reply {
	body, err := c.commentBody()
	if err != nil {
		return malformed(err)
	}
	changes := object{"body": object{"from": m.body}}
	m.body, m.updated = body, time.Now()
	c.announceComment("edited", m, object{"changes": changes})
	return ok(m.json())
}

type (
	reactions []reaction
	reaction  struct {
		id      int64
		by      *account
		content string
		at      time.Time
	}
)

func reactionContents() []string {
	return []string{"+1", "-1", "laugh", "confused", "heart", "hooray", "rocket", "eyes"}
}

func (rs *reactions) contents() []string {
	return mapped(*rs, func(r reaction) string { return r.content })
}

func (rs *reactions) json(subjectURL string) object {
	out := object{"url": subjectURL + "/reactions", "total_count": len(*rs)}
	for _, content := range reactionContents() {
		out[content] = len(filtered(*rs, func(r reaction) bool { return r.content == content }))
	}
	return out
}

func (c *call) reactionJSON(r reaction) object {
	return object{
		"id": r.id, "node_id": nodeID("REA", r.id), "user": c.sim.userJSON(r.by), "content": r.content, "created_at": timestamp(r.at),
	}
}

func (rs *reactions) list(c *call) reply {
	return ok(page(c, filtered(*rs, func(r reaction) bool { return c.allows("content", r.content) }), c.reactionJSON))
}

// add answers 200 rather than 201 for a reaction that the caller has already made.
func (rs *reactions) add(c *call) reply {
	in, err := c.decodeObject(keys{"content": anyOf(reactionContents()...).required()})
	if err != nil {
		return malformed(err)
	}
	if made := first(*rs, func(r reaction) bool { return r.by == c.actor && r.content == in["content"] }); made.id != 0 {
		return ok(c.reactionJSON(made))
	}
	made := reaction{id: c.sim.nextID(), by: c.actor, content: as[string](in["content"]), at: time.Now()}
	*rs = append(*rs, made)
	return created(c.reactionJSON(made))
}
