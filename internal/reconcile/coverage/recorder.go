// Package coverage keeps the record of which controls cover each repository, and reads it back from the journal.
//
// The record has its own copy of each repository's facts. Webhooks and reads leave updates in the store, and a [Recorder]
// takes them in order, judges the repository again after each, and journals what has changed. When the controls change,
// it goes through all repositories. It sends no request. [History] turns the journal's entries into intervals.
package coverage

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// One step takes at most this many repositories, or updates. Its transaction keeps repairs waiting, so it must be short.
const (
	reposInStep   = 1000
	updatesInStep = 100
)

// Note stores an update, and has it taken in.
func Note(ctx context.Context, tx *store.Tx, org int64, updates ...store.RepoUpdate) error {
	for _, update := range updates {
		if err := tx.AddRepoUpdate(ctx, org, update); err != nil {
			return err
		}
	}
	if len(updates) == 0 {
		return nil
	}
	return tx.Enqueue(ctx, work.Selection(org))
}

// Recorder keeps the record. Only one may work in an org at a time.
type Recorder struct {
	Store *store.Store
	// Record is told, in the same transaction, when the journal has new entries.
	Record func(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error
}

// Step does the next part of an org's work, and says when to go on. load returns the org's own place.
func (r Recorder) Step(ctx context.Context, id int64, load func() (*planner.PlaceState, error)) (queue.Next, error) {
	// The updates are read first, so that the org's teams are at least as new as any update about them.
	updates, updatesErr := r.Store.DueRepoUpdates(ctx, id, updatesInStep)
	org, orgErr := load()
	progress, err := store.CoverageNote.Get(ctx, r.Store.Queries, id)
	if err := errors.Join(updatesErr, orgErr, err); err != nil {
		return queue.Next{}, err
	}
	b := &batch{
		rules: rulesOf(org), db: r.Store.Queries, progress: progress, now: time.Now().UTC().Truncate(time.Millisecond),
		repos: map[int64]*store.RecordedRepo{}, sets: map[string][]store.Coverage{}, newSets: map[string]bool{},
		groups: map[group]int{},
	}
	if progress.Began.IsZero() && org.Org.Listed {
		b.progress = store.CoverageProgress{Began: b.now, Starting: true, Rules: b.digest}
	}
	b.progress.WasSelected = b.progress.WasSelected || org.Org.Selected
	followsRules := !b.progress.Began.IsZero() && (!b.progress.Done || b.progress.Rules != b.digest)
	if followsRules {
		updates, err = nil, b.followRules(ctx)
	} else {
		err = b.takeUpdates(ctx, updates)
	}
	if err == nil && (followsRules || len(updates) > 0 || b.progress.WasSelected != progress.WasSelected) {
		err = r.Store.Update(ctx, func(tx *store.Tx) error { return r.store(ctx, tx, b, updates) })
	}
	if err != nil || followsRules && !b.progress.Done {
		return queue.Next{At: b.now}, err
	}
	next, err := r.Store.NextRepoUpdate(ctx, id)
	if !next.IsZero() {
		next = latest(next, b.now)
	}
	return queue.Next{At: next}, err
}

func (r Recorder) store(ctx context.Context, tx *store.Tx, b *batch, taken []store.RepoUpdate) error {
	org, err := tx.Org(ctx, b.org.Org.ID)
	if org.Name == "" || err != nil {
		// The org has left meanwhile, and its record has ended.
		return err
	}
	err = errors.Join(b.store(ctx, tx), tx.FinishRepoUpdates(ctx, org.ID, taken),
		store.CoverageNote.Put(ctx, tx, org.ID, b.progress))
	if err != nil || len(b.entries) == 0 {
		return err
	}
	return r.Record(ctx, tx, org.ID)
}

// followRules takes the next repositories into the record, or judges them by rules that have changed.
func (b *batch) followRules(ctx context.Context) (err error) {
	p := &b.progress
	step := b.judgeNext
	if p.Starting {
		step = b.listNext
	}
	if p.Rules != b.digest && p.Starting {
		// The start goes on under the new rules, and then all are judged again.
		p.Rules = ""
	} else if p.Rules != b.digest {
		p.Rules, p.After, p.Done = b.digest, 0, false
	}
	last, err := step(ctx)
	switch {
	case !last || err != nil:
	case p.Rules != b.digest:
		p.Starting = false
	default:
		p.Starting, p.Done, p.Versions, p.Teams = false, true, b.versions, b.teams
	}
	return err
}

// listNext begins the record of the next stored repositories, and reports whether those were the last.
func (b *batch) listNext(ctx context.Context) (last bool, err error) {
	repos, err := b.db.ReposAfter(ctx, b.org.Org.ID, b.progress.After, reposInStep)
	if err != nil {
		return false, err
	}
	if len(repos) > 0 {
		b.progress.After = repos[len(repos)-1].ID
	}
	last = len(repos) < reposInStep
	return last, b.list(ctx, repos, last)
}

// list takes in repositories whose past is unknown.
func (b *batch) list(ctx context.Context, repos []control.Repo, last bool) error {
	listing := &store.RepoChange{Action: store.RepoListed, Last: last}
	b.add(store.Entry{Type: store.RepoChanged, Place: b.org.Place("", nil), Repos: listing, Message: "the record of coverage began"})
	if len(repos) == 0 {
		return nil
	}
	lacking, err := b.db.ControlsLacking(ctx, b.org.Org.ID, repos[0].ID, repos[len(repos)-1].ID)
	if err != nil {
		return err
	}
	for _, stored := range repos {
		listing.Listed = append(listing.Listed, store.ListedRepo{ID: stored.ID, Name: stored.Name, CreatedAt: createdAt(stored)})
		repo := &store.RecordedRepo{
			ID: stored.ID, Facts: with(factsOf(stored, nil), teamFacts(b.org.Teams, stored.ID)),
			Lacks: lacking[stored.ID], EnteredAt: b.now,
		}
		shifts, err := b.rejudge(ctx, repo)
		if err != nil {
			return err
		}
		for _, s := range shifts {
			b.joinShift(repo, s, store.FromStart, time.Time{})
		}
	}
	return nil
}

// judgeNext judges the next repositories by the rules, and reports whether those were the last.
func (b *batch) judgeNext(ctx context.Context) (last bool, err error) {
	repos, err := b.db.RecordedReposAfter(ctx, b.org.Org.ID, b.progress.After, reposInStep)
	if err != nil {
		return false, err
	}
	for i := range repos {
		repo := &repos[i]
		b.progress.After = repo.ID
		if repo.Digest == "" {
			continue
		}
		b.fitToRules(repo)
		shifts, err := b.rejudge(ctx, repo)
		if err != nil {
			return false, err
		}
		for _, s := range shifts {
			isDoubtful := func(state store.CoverageState) bool {
				return state == store.Unsupported || state == store.CoverageUnknown
			}
			if b.progress.Versions[s.Control] == b.versions[s.Control] && (isDoubtful(s.was) || isDoubtful(s.State)) {
				b.joinShift(repo, s, store.FromSupport, b.sinceIfLost(s, b.org.Org.PolledAt))
			} else {
				b.joinShift(repo, s, store.FromPolicy, time.Time{})
			}
		}
	}
	return len(repos) < reposInStep, nil
}

// fitToRules gives a repository the facts of teams that the record has not been following, and drops what is of no more use.
func (b *batch) fitToRules(repo *store.RecordedRepo) {
	changes := teamFacts(b.org.Teams, repo.ID)
	for _, slug := range b.progress.Teams {
		delete(changes, teamPrefix+slug)
	}
	for name := range repo.Facts {
		if slug, isTeam := strings.CutPrefix(name, teamPrefix); isTeam && !slices.Contains(b.teams, slug) {
			changes[name] = nil
		}
	}
	lacks := slices.DeleteFunc(slices.Clone(repo.Lacks), func(id string) bool { return b.versions[id] == "" })
	if facts := with(repo.Facts, changes); !maps.EqualFunc(facts, repo.Facts, slices.Equal) || len(lacks) != len(repo.Lacks) {
		repo.Facts, repo.Lacks, b.repos[repo.ID] = facts, lacks, repo
	}
}

// sinceIfLost returns from when a shift that a read has found casts doubt. Coverage that was gained counts from now.
func (b *batch) sinceIfLost(s shift, knownUntil time.Time) time.Time {
	if s.was != store.Covered {
		return time.Time{}
	}
	return latest(knownUntil, b.progress.Began)
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
