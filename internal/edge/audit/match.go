package audit

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// match is what an audit entry means to one kind.
type match struct {
	control.AuditRule
	kind control.Descriptor
	// repo is a name without its owner, and empty for the org itself. object is the value of the rule's key, if it has one.
	repo, object string
}

// explains reports whether the entry accounts for a difference in a field.
func (m match) explains(field string) bool {
	explained := strings.Fields(m.Fields)
	top, _, _ := strings.Cut(field, ".")
	return m.Fields == control.AnyField || slices.Contains(explained, field) || slices.Contains(explained, top+".*")
}

// matchesOf returns the first rule of each kind that fits an entry.
func matchesOf(kinds []control.Driver, action string, doc []byte) (matches []match) {
	category, _, _ := strings.Cut(action, ".")
	for _, kind := range kinds {
		for _, rule := range kind.Describe().Audit {
			actions := strings.Fields(rule.Actions)
			if !slices.Contains(actions, action) && !slices.Contains(actions, category) {
				continue
			}
			m := match{AuditRule: rule, kind: kind.Describe()}
			m.locate(doc)
			if !rule.OrgOnly || m.repo == "" {
				matches = append(matches, m)
				break
			}
		}
	}
	return matches
}

// locate fills in which repository and object an entry is about.
func (m *match) locate(doc []byte) {
	var values map[string]scalar
	_ = json.Unmarshal(doc, &values) // The archive holds only objects, and any value reads as a scalar.
	valueOf := func(key string) string { return string(values[key]) }
	if m.InOrg == nil || !m.InOrg(valueOf) {
		f, _ := readFields(doc)
		_, m.repo, _ = strings.Cut(f.searchable().Repo, "/")
	}
	m.object = valueOf(cmp.Or(m.ResourceKey, m.NameKey))
}

// enqueueChecks has the loop check what others have changed. The work items carry no cause, since a pass may find
// a drift that the entry has nothing to do with.
func (a *archive) enqueueChecks(ctx context.Context, tx *store.Tx, entries []store.AuditEntry) error {
	for _, e := range entries {
		if a.IsSelf(e.Actor) {
			continue
		}
		for _, m := range matchesOf(a.Kinds.All, e.Action, e.Doc) {
			item, needed, err := a.checkFor(ctx, tx.Queries, m, e)
			if needed && err == nil {
				err = tx.Enqueue(ctx, item)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *archive) checkFor(ctx context.Context, q store.Queries, m match, e store.AuditEntry) (
	item store.WorkItem, needed bool, err error,
) {
	var repo int64
	if m.repo != "" {
		repo, err = q.RepoNamed(ctx, a.org, m.repo)
		if repo == 0 {
			return item, false, err
		}
	}
	switch {
	case m.kind.EditsRepo:
		return work.Repo(a.org, repo), repo != 0, nil
	case m.HasWebhook:
		since := store.Filter{Orgs: []int64{a.org}, Types: []store.EntryType{store.Intent}, Since: e.Created, Limit: 100}
		intents, err := q.Entries(ctx, since)
		repaired := slices.ContainsFunc(intents, func(intent store.Entry) bool {
			return intent.RepoID == repo && intent.Cause.Actor == e.Actor && intent.Change.Resource == m.object
		})
		return work.Check(a.org, repo, m.kind.Family, m.object), !repaired, err
	}
	return work.Check(a.org, repo, m.kind.Family, ""), true, nil
}
