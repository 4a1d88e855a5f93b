package simulator

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

const auditEntriesKept = 20_000

// An auditEntry is one line of an org's audit log.
type auditEntry struct {
	id int64
	// at is when it happened, and added when the log learned of it.
	at, added time.Time
	action    string
	actor     *account
	repo      string // the full name, if the entry concerns a repository
	fields    object
}

// audit adds to the org's audit log. The repository and the fields may be nil.
func (o *Org) audit(actor *account, action string, repo *Repo, fields object) {
	entry := auditEntry{id: o.sim.nextID(), at: time.Now(), added: time.Now(), action: action, actor: actor, fields: fields}
	if repo != nil {
		entry.repo = repo.fullName()
	}
	o.auditLog = appendBounded(o.auditLog, entry, auditEntriesKept)
}

// audit records what the caller did to the route's org or repository.
func (c *call) audit(action string, fields object) { c.org.audit(c.actor, action, c.repo, fields) }

// AddAuditEntry adds an entry about something that happened at any time. The fields may be nil.
func (o *Org) AddAuditEntry(at time.Time, actor, action string, fields map[string]any) {
	defer o.sim.writing()()
	o.audit(o.sim.user(actor), action, nil, fields)
	o.auditLog[len(o.auditLog)-1].at = at
}

// AuditLog returns each entry that the API can show, or will once it has arrived, as a line of JSON.
func (o *Org) AuditLog() []string {
	defer o.sim.writing()()
	kept := filtered(o.auditLog, func(e auditEntry) bool { return e.at.After(auditHorizon()) })
	return mapped(kept, func(e auditEntry) string { return string(mustJSON(e.json(o))) })
}

func auditHorizon() time.Time { return time.Now().AddDate(0, 0, -180) }

func (e auditEntry) json(o *Org) object {
	_, verb, _ := strings.Cut(e.action, ".")
	entry := object{
		"@timestamp": e.at.UnixMilli(), "created_at": e.at.UnixMilli(), "_document_id": nodeID("A", e.id), "action": e.action,
		"actor": e.actor.login, "actor_id": e.actor.id, "actor_location": object{"country_code": "US"}, "org": o.login, "org_id": o.id,
		"operation_type": cmp.Or(map[string]string{"create": "create", "destroy": "remove", "transfer": "transfer"}[verb], "modify"),
	}
	if e.repo != "" {
		entry["repo"] = e.repo
	}
	return merged(entry, e.fields)
}

// cursor sorts as the entries do.
func (e auditEntry) cursor() string { return fmt.Sprintf("%015d|%015d", e.at.UnixMilli(), e.id) }

func (s *Sim) auditRoutes() {
	s.route("GET /orgs/{org}/audit-log", needs("organization_administration", "read"), listAuditLog)
}

type auditBudget struct{ window }

func listAuditLog(c *call) reply {
	if c.org.plan != Enterprise {
		return notFound()
	}
	limits := c.sim.opts.Limits
	if budget := stateOf[auditBudget](c.org); !budget.spend(1, limits.AuditLog, limits.hour()) {
		c.setRateHeaders(limits.AuditLog, window{used: limits.AuditLog, ends: budget.ends})
		c.answerWith.Set("X-RateLimit-Resource", "audit_log")
		return limited(http.StatusForbidden, "API rate limit exceeded for installation.", "#primary-rate-limits")
	}
	from, understood := auditStart(c.query.Get("phrase"))
	after, err := base64.StdEncoding.DecodeString(c.query.Get("after"))
	if !understood || err != nil {
		return failure(http.StatusUnprocessableEntity, "The simulator knows only the phrase created:>=DATE, and its own cursors.")
	}
	direction := -1
	if c.query.Get("order") == "asc" {
		direction = 1
	}
	entries := filtered(c.org.auditLog, func(e auditEntry) bool {
		isNext := len(after) == 0 || direction*strings.Compare(e.cursor(), string(after)) > 0
		return isNext && time.Since(e.added) >= c.sim.opts.Quirks.AuditDelay && !e.at.Before(from) && e.at.After(auditHorizon())
	})
	slices.SortFunc(entries, func(a, b auditEntry) int {
		return direction * cmp.Or(cmp.Compare(a.at.UnixMilli(), b.at.UnixMilli()), cmp.Compare(a.id, b.id))
	})
	if size := c.perPage(); len(entries) > size {
		entries = entries[:size]
		c.link("next", "after", base64.StdEncoding.EncodeToString([]byte(entries[size-1].cursor())))
	}
	return ok(mapped(entries, func(e auditEntry) object { return e.json(c.org) }))
}

// auditStart returns where a search begins: three months ago, unless the phrase says otherwise.
func auditStart(phrase string) (from time.Time, understood bool) {
	if phrase == "" {
		return time.Now().AddDate(0, -3, 0), true
	}
	from, err := time.Parse("created:>="+time.DateOnly, phrase)
	return from, err == nil
}
