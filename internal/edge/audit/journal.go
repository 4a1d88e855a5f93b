package audit

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// journalCategory starts the action of each journal entry, such as plumbline.repair.
	journalCategory = "plumbline"
	journalPage     = 100
)

// journaledOrgs returns the orgs whose journal is searched: those without an archive, or all if the query asks for it.
func (s Search) journaledOrgs(
	ctx context.Context, q store.Queries, orgs store.OrgSet, known []store.Org,
) (journaled store.OrgSet, err error) {
	actions := s.Query.Fields[query.Action]
	asked := slices.ContainsFunc(actions.Any, func(action string) bool { return strings.HasPrefix(action+".", journalCategory+".") })
	if len(actions.Any) > 0 && !asked || slices.Contains(actions.None, journalCategory) {
		return journaled, nil
	}
	archives, err := archiveNote.All(ctx, q)
	for _, org := range known {
		if orgs.Has(org.ID) && (asked || !archives[org.ID].Active) {
			journaled.IDs = append(journaled.IDs, org.ID)
		}
	}
	return journaled, err
}

// fromJournal gives a journal entry the shape of one of GitHub's.
func fromJournal(w store.Write, login string) Result {
	e := query.Entry{Actor: cmp.Or(w.By, w.Cause.Actor), Org: login, Created: w.At}
	if w.Repo != "" {
		e.Repo = login + "/" + w.Repo
	}
	summary := []string{w.ID, w.Control, string(w.Result), w.Message}
	e.Action = journalCategory + "." + cmp.Or(string(w.Reason), string(w.Status), string(w.Type))
	if w.Change != nil {
		e.Operation = map[plan.Action]string{plan.Create: "create", plan.Update: "modify", plan.Delete: "remove"}[w.Change.Action]
	}
	doc := control.JSON(struct {
		Timestamp int64       `json:"@timestamp"`
		Action    string      `json:"action"`
		Actor     string      `json:"actor,omitempty"`
		Org       string      `json:"org"`
		Repo      string      `json:"repo,omitempty"`
		Operation string      `json:"operation_type,omitempty"`
		Journal   store.Write `json:"journal"`
	}{w.At.UnixMilli(), e.Action, e.Actor, e.Org, e.Repo, e.Operation, w})
	return Result{
		Entry: e, OrgID: w.OrgID, JSON: doc, Summary: strings.Join(strings.Fields(strings.Join(summary, " ")), " "),
		position: store.Position{At: w.At.UnixMilli(), Org: w.OrgID, Tie: w.Seq},
	}
}
