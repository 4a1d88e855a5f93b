package audit

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/rulesuites"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// BypassSpans are the times, in order, for which all of an org's ruleset bypasses have been stored.
const BypassSpans store.Note[[]query.Span] = "bypasses"

// bypassesNamedAtOnce is how many bypasses have their rules read in one copy. Each takes a request.
const bypassesNamedAtOnce = 200

// keepBypasses copies, once a sweep, what GitHub shows for only a month.
func keepBypasses(ctx context.Context, env reconcile.Env, _ store.WorkItem) (queue.Next, error) {
	a, err := openArchive(ctx, env)
	if err != nil || a.spec == nil {
		return queue.Next{}, err
	}
	err = CopyBypasses(ctx, env.Store, env.GitHub(), env.Org())
	if _, message := explain(err); message != "" {
		// The evidence says for which times the bypasses are not known.
		err = nil
	}
	// This has the new entries of the journal posted.
	recordErr := env.Store.Update(ctx, func(tx *store.Tx) error { return env.Record(ctx, tx, env.Org().ID) })
	return queue.Next{At: time.Now().Add(env.Sweep)}, errors.Join(err, recordErr)
}

// CopyBypasses stores and journals the pushes that went past an org's rulesets, as far back as GitHub shows them.
func CopyBypasses(ctx context.Context, db *store.Store, client *github.Client, org store.Org) error {
	if err := listBypasses(ctx, db, client, org); err != nil {
		return err
	}
	return readBypassedRules(ctx, db, client, org)
}

// readBypassedRules completes the newest of the bypasses that lack their rules.
func readBypassedRules(ctx context.Context, db *store.Store, client *github.Client, org store.Org) error {
	now := time.Now()
	bypasses, err := db.Bypasses(ctx, org.ID, now.Add(-31*day), now.Add(day))
	if err != nil {
		return err
	}
	bypasses = slices.DeleteFunc(bypasses, func(b store.Bypass) bool { return b.RulesRead })
	for _, b := range bypasses[max(0, len(bypasses)-bypassesNamedAtOnce):] {
		failures, err := rulesuites.Failures(ctx, client, org.Login, b.ID)
		if err != nil && !github.IsNotFound(err) {
			return err
		}
		var rules store.BypassedRules
		for _, f := range failures {
			// A ruleset in `evaluate` stops nobody, so nobody bypasses it.
			if !f.Evaluated {
				rules = append(rules, store.BypassedRule{Ruleset: f.Ruleset, Rule: f.Rule})
			}
		}
		if err := db.Update(ctx, func(tx *store.Tx) error { return tx.SetBypassedRules(ctx, org, b.ID, rules) }); err != nil {
			return err
		}
	}
	return nil
}

func listBypasses(ctx context.Context, db *store.Store, client *github.Client, org store.Org) error {
	known, err := BypassSpans.Get(ctx, db.Queries, org.ID)
	if err != nil {
		return err
	}
	now := time.Now().UTC()
	period, read := "month", query.Span{From: now.Add(-28 * day), Until: now}
	if len(known) > 0 && now.Sub(known[len(known)-1].Until) < day/2 {
		period, read.From = "day", now.Add(-day)
	}
	path := github.Path("/orgs/%s/rulesets/rule-suites?rule_suite_result=bypass&time_period=%s", org.Login, period)
	for path != "" {
		var page []store.Bypass
		if page, path, err = github.Page[store.Bypass](github.WithoutCache(ctx), client, path, ""); err != nil {
			return err
		}
		if err := db.Update(ctx, func(tx *store.Tx) error { return tx.AddBypasses(ctx, org.ID, page) }); err != nil {
			return err
		}
	}
	return db.Update(ctx, func(tx *store.Tx) error {
		return revise(ctx, tx, BypassSpans, org.ID, func(spans *[]query.Span) {
			if last := len(*spans) - 1; last >= 0 && !(*spans)[last].Until.Before(read.From) {
				(*spans)[last].Until = later((*spans)[last].Until, now)
			} else {
				*spans = append(*spans, read)
			}
		})
	})
}
