package reconcile

import (
	"context"
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// storedTeams has the repositories of the teams that an org's selectors name.
const storedTeams store.Note[control.Teams] = "selected_teams"

// teamLife is how long one reading of a team serves the writes of a scan.
const teamLife = 30 * time.Second

// teamReads has the time at which a run last read each team. Its lock is held while they are read.
type teamReads struct {
	sync.Mutex
	at map[string]time.Time
}

// refreshTeams is the task that follows an event about a team.
func (run *orgRun) refreshTeams(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	return queue.Next{}, run.readTeams(ctx, planner.SelectedTeams(run.Controls()...), time.Now())
}

// prepareTeams reads the teams by which a family selects repositories, before each full pass over the org. A poll makes one.
func (run *orgRun) prepareTeams(ctx context.Context, t target) error {
	snapshot := run.current.Load()
	if snapshot.Teams == nil || t.repo != nil || t.resource != "" {
		return nil
	}
	var slugs []string
	for _, c := range snapshot.Controls {
		if run.kinds.Family(c.Kind) == t.family {
			slugs = append(slugs, planner.SelectedTeams(c)...)
		}
	}
	since := t.freshSince
	if since.IsZero() {
		since = time.Now()
	}
	return run.readTeams(ctx, slugs, since)
}

// confirmTeams reads a control's teams again before a write that is not harmless. It returns errStaleFacts if that changes
// the selection.
func (ps *pass) confirmTeams(ctx context.Context, ev *planner.Evaluation, due []plan.Change) error {
	isRisky := func(c plan.Change) bool { return c.Risk != plan.Neutral || c.NeedsList || len(c.Uncovers) > 0 }
	if ev.Teams == nil || !slices.ContainsFunc(due, isRisky) {
		return nil
	}
	slugs, since := control.SelectedTeams(ev.Version.Spec), ps.target.freshSince
	if since.IsZero() {
		since = time.Now()
	} else if time.Since(since) > teamLife {
		since = time.Now().Add(-teamLife)
	}
	if err := ps.run.readTeams(ctx, slugs, since); err != nil {
		return err
	}
	for _, slug := range slugs {
		planned, current := ev.Teams[slug], ps.run.current.Load().Teams[slug]
		isSame := slices.Equal(planned.IDs, current.IDs) || ps.Repo != nil && planned.Has(ps.Repo.ID) == current.Has(ps.Repo.ID)
		if !isSame || (planned.Failure == "") != (current.Failure == "") {
			return errStaleFacts
		}
	}
	return nil
}

// followGrant has the teams read again after a write that changed the grants of one by which repositories are selected.
// A server also gets an event for that, but a command does not.
func (ps *pass) followGrant(ctx context.Context, change plan.Change) error {
	isSelecting := func(access plan.Access) bool {
		_, selects := ps.Teams[access.Who.Name]
		return access.IsTeam && selects
	}
	if ps.Repo == nil || change.Action == plan.Update || !slices.ContainsFunc(change.Access, isSelecting) {
		return nil
	}
	return ps.run.Store.Enqueue(ctx, work.Routine(work.NewItem(ps.Org.ID, work.TaskTeams, store.Repair)))
}

// readTeams reads and stores those of some teams that the run has not read since a time.
func (run *orgRun) readTeams(ctx context.Context, slugs []string, since time.Time) error {
	if len(slugs) == 0 {
		return nil
	}
	run.teamReads.Lock()
	defer run.teamReads.Unlock()
	if run.teamReads.at == nil {
		run.teamReads.at = map[string]time.Time{}
	}
	for _, slug := range slugs {
		if !run.teamReads.at[slug].Before(since) {
			continue
		}
		began := time.Now()
		team, err := run.Planner.ReadTeam(github.WithFreshSince(ctx, began), run.Org(), run.current.Load().Policy, slug, true)
		if err == nil {
			err = run.putTeam(ctx, slug, team)
		}
		if err != nil {
			return err
		}
		run.teamReads.at[slug] = began
	}
	return nil
}

// putTeam stores a team that has changed, and enqueues a check of each place where that matters.
func (run *orgRun) putTeam(ctx context.Context, slug string, team control.TeamRepos) error {
	run.editing.Lock()
	defer run.editing.Unlock()
	snapshot := *run.current.Load()
	before, wasRead := snapshot.Teams[slug]
	if wasRead && reflect.DeepEqual(before, team) {
		return nil
	}
	inUse := planner.SelectedTeams(snapshot.Controls...)
	teams := control.Teams{}
	maps.Copy(teams, snapshot.Teams)
	teams[slug] = team
	maps.DeleteFunc(teams, func(slug string, _ control.TeamRepos) bool { return !slices.Contains(inUse, slug) })
	families := map[string]bool{}
	for _, c := range snapshot.Controls {
		if wasRead && slices.Contains(planner.SelectedTeams(c), slug) {
			families[run.kinds.Family(c.Kind)] = true
		}
	}
	var items []store.WorkItem
	for family := range families {
		items = append(items, run.checksAfter(before, team, family)...)
	}
	var updates []store.RepoUpdate
	if wasRead && before.Failure == "" && team.Failure == "" {
		updates = updatesOf(store.RepoWasRead, snapshot.Org.PolledAt, movedRepos(before, team))
	}
	items = append(items, work.Selection(run.id))
	err := run.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(storedTeams.Put(ctx, tx, run.id, teams), tx.Enqueue(ctx, items...),
			coverage.Note(ctx, tx, run.id, updates...))
	})
	if err == nil {
		snapshot.Teams = teams
		run.current.Store(&snapshot)
	}
	return err
}

func movedRepos(before, after control.TeamRepos) []int64 {
	return slices.DeleteFunc(slices.Concat(before.IDs, after.IDs), func(id int64) bool { return before.Has(id) == after.Has(id) })
}

// checksAfter returns the work that a change to a team's repositories calls for, in one family of controls.
func (run *orgRun) checksAfter(before, after control.TeamRepos, family string) []store.WorkItem {
	if before.Failure != "" && after.Failure != "" {
		return nil
	}
	items := []store.WorkItem{work.Routine(work.Check(run.id, 0, family, ""))}
	if after.Failure != "" {
		return items
	}
	moved := movedRepos(before, after)
	if before.Failure != "" || len(moved) > work.MostUrgent {
		return append(items, work.Rollout(run.id, family))
	}
	for _, repo := range moved {
		items = append(items, work.Check(run.id, repo, family, ""))
	}
	return items
}

// loadSelectorFacts gives a new snapshot what its selectors need beyond the stored repositories.
func (run *orgRun) loadSelectorFacts(ctx context.Context, snapshot *planner.Snapshot) error {
	selectsForks := func(c store.Control) bool { return control.MaySelectForks(c.Latest().Spec) }
	if !snapshot.Org.KnowsForks && slices.ContainsFunc(snapshot.Controls, selectsForks) {
		snapshot.Org.Listed = false
	}
	if len(planner.SelectedTeams(snapshot.Controls...)) == 0 {
		return nil
	}
	stored, err := storedTeams.Get(ctx, run.Store.Queries, run.id)
	snapshot.Teams = control.Teams{}
	maps.Copy(snapshot.Teams, stored)
	return err
}
