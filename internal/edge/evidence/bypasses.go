package evidence

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/store"
)

// bypasses returns those that GitHub recorded in a period, and the times for which there may be more.
func bypasses(ctx context.Context, q store.Queries, org int64, period Span) (all []Bypass, unseen []*Period, _ error) {
	stored, err := q.Bypasses(ctx, org, period.From, period.Until)
	if err != nil {
		return nil, nil, err
	}
	all = []Bypass{}
	for _, b := range stored {
		all = append(all, Bypass{
			At: b.At.UTC(), Actor: b.Actor, Repo: b.Repo, Ref: b.Ref, Commit: b.Commit, Of: "rulesets", Rules: b.Rules,
		})
	}
	overrides := audit.Search{Orgs: store.OrgSet{IDs: []int64{org}}, Query: query.Query{
		Fields:  map[query.Field]query.Filter[string]{query.Action: {Any: []string{"protected_branch.policy_override"}}},
		Created: query.Filter[query.Span]{Any: []query.Span{query.Span(period)}},
	}}
	for e, err := range overrides.All(ctx, q) {
		if err != nil {
			return nil, nil, err
		}
		var push struct{ Branch, After string }
		_ = json.Unmarshal(e.JSON, &push) // Either may be missing, or of another type.
		_, repo, _ := strings.Cut(e.Repo, "/")
		all = append(all, Bypass{
			At: e.Created, Actor: e.Actor, Repo: repo, Ref: push.Branch, Commit: push.After, Of: "branch protection",
		})
	}
	slices.SortStableFunc(all, func(a, b Bypass) int { return a.At.Compare(b.At) })

	read, err := knownSpans(ctx, q, org)
	from := period.From
	for _, span := range append(read, query.Span{From: period.Until}) {
		if from.Before(span.From) {
			unseen = append(unseen, &Period{Span: Span{from, span.From}, Place: Place{Control: "bypasses"}, State: Unreadable,
				Detail: "GitHub's record of ruleset bypasses was not read for this time, or is no longer kept."})
		}
		if span.Until.After(from) {
			from = span.Until
		}
	}
	return all, unseen, err
}

// knownSpans returns the times whose bypasses were read and have not been deleted since.
func knownSpans(ctx context.Context, q store.Queries, org int64) ([]query.Span, error) {
	read, readErr := audit.BypassSpans.Get(ctx, q, org)
	dropped, err := store.AuditDropped.Get(ctx, q, org)
	read = slices.DeleteFunc(read, func(span query.Span) bool { return !span.Until.After(dropped) })
	if len(read) > 0 && read[0].From.Before(dropped) {
		read[0].From = dropped
	}
	return read, errors.Join(readErr, err)
}
