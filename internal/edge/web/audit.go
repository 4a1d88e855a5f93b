package web

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/store"
)

// auditView is one page of a search of the audit log's archive and the journal.
type auditView struct {
	Query   string       `json:"query"`
	Entries []auditEntry `json:"entries"`
	// Next is the value of "after" for the next page.
	Next string `json:"next,omitempty"`

	Fault string `json:"-"`
	// Older and Newer are the addresses of the pages beside this one. Newest is set from the second page on.
	Older, Newer, Newest string `json:"-"`
}

func (auditView) title() string { return "Audit" }

// refused keeps the form on the page, so that the query can be corrected.
func (a auditView) refused(n *notice) view {
	a.Fault = n.Text
	return a
}

// Examples are searches to start from.
func (auditView) Examples() []string {
	return []string{
		"action:repository_ruleset", "action:plumbline.repair", "action:repo.access", "action:org -action:org.add_member",
	}
}

type auditEntry struct {
	At      time.Time       `json:"at"`
	Action  string          `json:"action"`
	Actor   string          `json:"actor,omitempty"`
	Org     string          `json:"org"`
	Repo    string          `json:"repo,omitempty"`
	Object  string          `json:"object,omitempty"`
	Summary string          `json:"summary,omitempty"`
	Entry   json.RawMessage `json:"entry"`
}

// OnlyCaused reports whether the actor made the drift that the entry is about, and not the entry's own action.
func (e auditEntry) OnlyCaused() bool {
	return e.Action == "plumbline.repair" || e.Action == "plumbline.drifted"
}

// Indented returns the whole entry for people to read.
func (e auditEntry) Indented() string {
	var out bytes.Buffer
	_ = json.Indent(&out, e.Entry, "", "  ")
	return escape.Lines(out.String())
}

func (d *dashboard) audit(r *http.Request, v *viewer) (a auditView, err error) {
	a = auditView{Query: strings.TrimSpace(r.FormValue("q")), Entries: []auditEntry{}}
	search := audit.Search{Orgs: store.OrgSet{IDs: v.ids()}, After: r.FormValue("after")}
	if search.Query, err = query.Parse(a.Query); err != nil {
		return a, badRequest(err.Error())
	}
	// Anyone can sign in, and a search that can find nothing would walk a whole index to learn that.
	if len(v.orgs) == 0 {
		return a, nil
	}
	results, next, err := search.Page(r.Context(), d.Store.Queries, pageSize)
	if errors.Is(err, audit.ErrBadCursor) {
		return a, badRequest(err.Error())
	}
	for _, found := range results {
		a.Entries = append(a.Entries, auditEntry{
			At: found.Created, Action: found.Action, Actor: found.Actor, Org: found.Org, Repo: found.Repo,
			Object: found.Object(), Summary: found.Summary, Entry: found.JSON,
		})
	}
	a.Next = next
	d.linkAuditPages(&a, search.After, strings.Fields(r.FormValue("before")))
	return a, err
}

// auditPagesKept bounds the length of an address.
const auditPagesKept = 40

// linkAuditPages sets the links of the page that starts at a cursor. A cursor leads only to older entries, so the links
// carry those of the pages before.
func (d *dashboard) linkAuditPages(a *auditView, cursor string, before []string) {
	link := func(after string, before []string) string {
		return d.link("/audit", "q", a.Query, "after", after, "before", strings.Join(before[max(0, len(before)-auditPagesKept):], " "))
	}
	if last := len(before) - 1; last >= 0 {
		a.Newer = link(before[last], before[:last])
	}
	if cursor != "" {
		a.Newest, before = link("", nil), append(before, cursor)
	}
	if a.Next != "" {
		a.Older = link(a.Next, before)
	}
}
