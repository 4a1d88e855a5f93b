package coverage

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// namesKept is how many repositories an entry about several names.
const namesKept = 5

// batch collects what one step of a [Recorder] finds, and then stores it in one transaction.
type batch struct {
	*rules
	db       store.Queries
	progress store.CoverageProgress
	now      time.Time

	// repos has those that the step has changed. One that is nil leaves the record.
	repos map[int64]*store.RecordedRepo
	// sets has the lists of coverage that have been read or made, and newSets the digests of the latter.
	sets    map[string][]store.Coverage
	newSets map[string]bool
	// Until it is stored, an entry goes by the number -1 less its index.
	entries []store.Entry
	// groups has the index of each entry that further repositories can join.
	groups map[group]int
	// later are updates for another step, and items work for other tasks.
	later []store.RepoUpdate
	items []store.WorkItem
}

// group is what repositories must have in common to share an entry.
type group struct {
	control, message string
	was, state       store.CoverageState
	origin           store.Origin
	since            time.Time
}

// shift is one control's change in one repository.
type shift struct {
	store.Coverage
	was store.CoverageState
}

func (b *batch) placeOf(repo *store.RecordedRepo, controlID string) plan.Place {
	return plan.Place{Org: b.org.Org.Login, Repo: text(repo.Facts, nameFact), RepoID: repo.ID, Control: controlID}
}

// add appends an entry, and returns its provisional number.
func (b *batch) add(entry store.Entry) int64 {
	// A repository that joined an earlier entry from here on might overtake this one.
	clear(b.groups)
	b.entries = append(b.entries, entry)
	return -int64(len(b.entries))
}

// addShift appends an entry about one repository. template has its message and its cause.
func (b *batch) addShift(repo *store.RecordedRepo, s shift, origin store.Origin, template store.Entry) int64 {
	template.Type, template.Place = store.SelectionChanged, b.placeOf(repo, s.Control)
	template.Selection = &store.SelectionChange{Was: s.was, State: s.State, Origin: origin}
	return b.add(template)
}

// joinShift journals a shift that many repositories may have in common, in one entry for them all.
func (b *batch) joinShift(repo *store.RecordedRepo, s shift, origin store.Origin, since time.Time) {
	// The reason for a selection differs among repositories.
	switch s.State {
	case store.Covered:
		s.Why = "the policy selects it"
	case store.Unselected:
		s.Why = "the policy does not select it"
	}
	key := group{s.Control, s.Why, s.was, s.State, origin, since}
	i, exists := b.groups[key]
	if !exists {
		entry := store.Entry{
			Type: store.SelectionChanged, Place: b.placeOf(repo, s.Control), Message: s.Why, Since: since,
			Selection: &store.SelectionChange{Was: s.was, State: s.State, Origin: origin},
		}
		if origin == store.FromPolicy {
			entry.Revision = b.revisionOf(s.Control, b.progress.Versions)
		}
		b.groups[key], b.entries = len(b.entries), append(b.entries, entry)
		return
	}
	entry := &b.entries[i]
	all := entry.Selection
	if entry.RepoID != 0 {
		all.Repos, all.Names = []int64{entry.RepoID}, []string{entry.Repo}
		entry.RepoID, entry.Repo = 0, ""
	}
	all.Repos = append(all.Repos, repo.ID)
	if len(all.Names) < namesKept {
		all.Names = append(all.Names, text(repo.Facts, nameFact))
	}
}

// set returns a list of coverage by its digest.
func (b *batch) set(ctx context.Context, digest string) (_ []store.Coverage, err error) {
	if _, known := b.sets[digest]; !known && digest != "" {
		b.sets[digest], err = b.db.CoverageSet(ctx, b.org.Org.ID, digest)
	}
	return b.sets[digest], err
}

// rejudge brings a repository's coverage up to date with its facts and the rules, and returns the shifts to journal.
func (b *batch) rejudge(ctx context.Context, repo *store.RecordedRepo) ([]shift, error) {
	after := b.judge(*repo)
	digest := control.Fingerprint(after)
	if digest == repo.Digest {
		return nil, nil
	}
	before, err := b.set(ctx, repo.Digest)
	repo.Digest, b.repos[repo.ID], b.sets[digest], b.newSets[digest] = digest, repo, after, true
	return shiftsBetween(before, after, func(id string) store.Coverage {
		if _, exists := b.org.Control(id); exists {
			return store.Coverage{Control: id, State: store.NotInForce, Why: "the control no longer selects repositories"}
		}
		return store.Coverage{Control: id, State: store.NotInForce, Why: leftPolicy}
	}), err
}

// shiftsBetween compares two lists. dropped gives the state for a control that only the first has. A control that comes or
// goes makes no shift in a repository that it does not select.
func shiftsBetween(before, after []store.Coverage, dropped func(id string) store.Coverage) (shifts []shift) {
	was := make(map[string]store.CoverageState, len(before))
	for _, c := range before {
		was[c.Control] = c.State
	}
	for _, c := range after {
		if old := was[c.Control]; old != c.State && (old != "" || c.State != store.Unselected) {
			shifts = append(shifts, shift{c, old})
		}
		delete(was, c.Control)
	}
	for _, c := range before {
		if _, isDropped := was[c.Control]; isDropped && c.State != store.Unselected && c.State != store.NotInForce {
			shifts = append(shifts, shift{dropped(c.Control), c.State})
		}
	}
	return shifts
}

// store may run more than once, so it changes nothing in the batch.
func (b *batch) store(ctx context.Context, tx *store.Tx) (err error) {
	org := b.org.Org.ID
	numbers := make([]int64, len(b.entries))
	final := func(number int64) int64 {
		if number < 0 {
			return numbers[-number-1]
		}
		return number
	}
	for i, entry := range b.entries {
		entry.Ref = final(entry.Ref)
		if numbers[i], err = tx.Append(ctx, org, entry); err != nil {
			return err
		}
	}
	for id, repo := range b.repos {
		if repo == nil {
			err = tx.DeleteRecordedRepo(ctx, org, id)
		} else {
			err = tx.PutRecordedRepo(ctx, org, numbered(*repo, final))
		}
		if err != nil {
			return err
		}
	}
	for digest := range b.newSets {
		err = errors.Join(err, tx.PutCoverageSet(ctx, org, digest, b.sets[digest]))
	}
	for _, update := range b.later {
		err = errors.Join(err, tx.AddRepoUpdate(ctx, org, update))
	}
	for _, item := range b.items {
		err = errors.Join(err, tx.Schedule(ctx, item))
	}
	return err
}

// numbered returns a repository with the final numbers of the entries that it refers to.
func numbered(repo store.RecordedRepo, final func(int64) int64) store.RecordedRepo {
	provisional := repo.Found
	repo.Found = make(map[string]store.FoundChange, len(provisional))
	for fact, found := range provisional {
		found.Entries = slices.Clone(found.Entries)
		for i, number := range found.Entries {
			found.Entries[i] = final(number)
		}
		repo.Found[fact] = found
	}
	return repo
}
