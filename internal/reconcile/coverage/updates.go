package coverage

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// ReadLag is the longest time by which GitHub's reads are assumed to lag behind its webhooks.
	ReadLag = 3 * time.Second
	// webhookLag is the longest time by which a webhook is taken to follow a read that has found the same change.
	webhookLag = time.Minute
	// firstReadLag is how soon after its arrival a repository must be read, to count as having arrived with those properties.
	firstReadLag = 10 * time.Second
	// presenceFact stands in [store.RecordedRepo.Told] and Found for the repository's being in the org.
	presenceFact = "presence"
)

// takeUpdates takes in the updates in order. Then it compares each of their repositories with its last reading, which is
// stored apart from the updates, and may already show later ones.
func (b *batch) takeUpdates(ctx context.Context, updates []store.RepoUpdate) error {
	var touched []int64
	since := map[int64]time.Time{}
	for _, u := range updates {
		if err := b.take(ctx, u); err != nil {
			return err
		}
		if u.Type == store.RepoForgotten {
			b.repos[u.Repo] = nil
		}
		known, isTouched := since[u.Repo]
		if !isTouched {
			touched = append(touched, u.Repo)
		}
		if known.IsZero() || !u.Since.IsZero() && u.Since.Before(known) {
			since[u.Repo] = u.Since
		}
	}
	if b.progress.Began.IsZero() {
		return nil
	}
	for _, id := range touched {
		if err := b.takeReading(ctx, id, latest(cmp.Or(since[id], b.org.Org.LastListing), b.progress.Began)); err != nil {
			return err
		}
	}
	return nil
}

// load returns a repository for the batch to change, or nil if the record does not have it.
func (b *batch) load(ctx context.Context, id int64) (*store.RecordedRepo, error) {
	if repo, isLoaded := b.repos[id]; isLoaded {
		return repo, nil
	}
	repo, err := b.db.RecordedRepo(ctx, b.org.Org.ID, id)
	if repo.ID == 0 || err != nil {
		return nil, err
	}
	b.repos[id] = &repo
	return &repo, nil
}

func isPresent(repo *store.RecordedRepo) bool { return repo != nil && repo.Digest != "" }

func (b *batch) take(ctx context.Context, u store.RepoUpdate) error {
	repo, err := b.load(ctx, u.Repo)
	if err != nil {
		return err
	}
	if !isPresent(repo) {
		return b.takeOfAbsent(ctx, u)
	}
	switch u.Type {
	case store.RepoWasEdited:
		return b.takeEdit(ctx, repo, u)
	case store.RepoWasAdded:
		b.attribute(repo, presenceFact, u.Cause)
	case store.RepoWasRemoved:
		if !isOutdated(repo, u.Cause) {
			repo.Told = map[string]time.Time{presenceFact: u.Cause.At}
			return b.depart(ctx, repo, store.RepoDeparted, store.Entry{Cause: u.Cause, Message: movement(u.Cause)})
		}
	case store.RepoWasMissed:
		repo.MissedAfter = cmp.Or(repo.MissedAfter, latest(u.Since, b.progress.Began))
	case store.RepoForgotten:
		gone := store.Entry{Since: cmp.Or(repo.MissedAfter, latest(u.Since, b.progress.Began)), Message: "it left the org"}
		if !b.org.Org.Selected {
			return b.depart(ctx, repo, store.RepoDeparted, gone)
		}
		gone.Message = "the App's installation no longer has it"
		return b.depart(ctx, repo, store.RepoHidden, gone)
	case store.SupportChanged:
		return b.takeSupport(ctx, repo, u)
	case store.RepoWasRead:
	}
	return nil
}

// takeOfAbsent takes an update of a repository that the record does not have.
func (b *batch) takeOfAbsent(ctx context.Context, u store.RepoUpdate) error {
	switch {
	case u.Type == store.RepoWasEdited && text(u.After, visibilityFact) == "public":
		// That is worth knowing even where no control selects repositories.
		b.add(store.Entry{
			Type: store.RepoChanged, Place: plan.Place{Org: b.org.Org.Login, Repo: u.Cause.RepoName, RepoID: u.Repo},
			Repos: &store.RepoChange{Action: store.RepoPublicized}, Cause: u.Cause, Message: describe(u.After),
		})
	case u.Type == store.RepoWasAdded && !b.progress.Began.IsZero() && b.org.Org.Listing:
		repo := &store.RecordedRepo{ID: u.Repo, Facts: u.After, Told: map[string]time.Time{}}
		for fact := range u.After {
			repo.Told[fact] = u.Cause.At
		}
		if u.After[hasPropertiesFact] == nil {
			repo.Arrival = u.Cause
		}
		_, err := b.arrive(ctx, repo, u.CreatedAt, store.Entry{Cause: u.Cause, Message: movement(u.Cause)})
		return err
	}
	return nil
}

// arrive journals a repository's coming to the org, and the controls that select it. It returns the first entry's number.
func (b *batch) arrive(ctx context.Context, repo *store.RecordedRepo, created time.Time, template store.Entry) (int64, error) {
	lacking, err := b.db.ControlsLacking(ctx, b.org.Org.ID, repo.ID, repo.ID)
	if err != nil {
		return 0, err
	}
	repo.Lacks, repo.EnteredAt = lacking[repo.ID], cmp.Or(template.Cause.At, b.now)
	number := b.addAction(repo, store.RepoChange{Action: store.RepoArrived, CreatedAt: created}, template)
	shifts, err := b.rejudge(ctx, repo)
	for _, s := range shifts {
		s.was, template.Message = store.Absent, s.Why
		b.addShift(repo, s, store.FromRepo, template)
	}
	return number, err
}

// depart journals that a repository is gone, and has left its controls.
func (b *batch) depart(ctx context.Context, repo *store.RecordedRepo, action store.RepoAction, template store.Entry) error {
	state := store.Absent
	if action == store.RepoHidden {
		state = store.CoverageUnknown
	}
	before, err := b.set(ctx, repo.Digest)
	gone := func(id string) store.Coverage { return store.Coverage{Control: id, State: state} }
	for _, s := range shiftsBetween(before, nil, gone) {
		b.addShift(repo, s, store.FromRepo, template)
	}
	b.addAction(repo, store.RepoChange{Action: action}, template)
	repo.Digest = ""
	return err
}

func (b *batch) addAction(repo *store.RecordedRepo, change store.RepoChange, template store.Entry) int64 {
	template.Type, template.Place, template.Repos = store.RepoChanged, b.placeOf(repo, ""), &change
	return b.add(template)
}

// isOutdated reports whether a delivery that was caught up on is older than the record. GitHub gives its time to the second.
func isOutdated(repo *store.RecordedRepo, cause store.Cause) bool {
	return cause.Late && cause.At.Before(latest(repo.EnteredAt, repo.ChangedAt).Truncate(time.Second))
}

// takeEdit takes in the facts that a webhook sets.
func (b *batch) takeEdit(ctx context.Context, repo *store.RecordedRepo, u store.RepoUpdate) error {
	after, unseen := store.RepoFacts{}, store.RepoFacts{}
	for fact, value := range u.After {
		slug, isTeam := strings.CutPrefix(fact, teamPrefix)
		isRecorded := slices.Equal(repo.Facts[fact], value)
		if isTeam && !slices.Contains(b.teams, slug) || isRecorded && b.attribute(repo, fact, u.Cause) || isOutdated(repo, u.Cause) {
			continue
		}
		after[fact] = value
		// The webhook says what it replaced. If the record has something else, it has missed a change, unless the read by which
		// the repository came into the record was ahead of this webhook.
		if before, isKnown := u.Before[fact]; isKnown && u.Cause.At.After(repo.EnteredAt.Add(ReadLag)) {
			unseen[fact] = before
		}
	}
	missed := store.Entry{Cause: store.Cause{At: u.Cause.At}, Since: latest(b.org.Org.LastListing, b.progress.Began)}
	if _, err := b.change(ctx, repo, unseen, missed); err != nil {
		return err
	}
	if repo.Told == nil {
		repo.Told = map[string]time.Time{}
	}
	for fact := range after {
		repo.Told[fact] = u.Cause.At
		delete(repo.Found, fact)
	}
	_, err := b.change(ctx, repo, after, store.Entry{Cause: u.Cause})
	return err
}

// attribute gives a webhook's sender to a change that a read found first, and reports whether there was one.
func (b *batch) attribute(repo *store.RecordedRepo, fact string, cause store.Cause) bool {
	found, exists := repo.Found[fact]
	if !exists || cause.At.After(found.At.Add(webhookLag)) {
		return false
	}
	for _, number := range found.Entries {
		b.add(store.Entry{Type: store.Attribution, Place: b.placeOf(repo, ""), Ref: number, Cause: cause})
	}
	delete(repo.Found, fact)
	return true
}

// change sets facts of a repository, and journals what follows. It returns the numbers of the entries that each fact led to.
func (b *batch) change(ctx context.Context, repo *store.RecordedRepo, facts store.RepoFacts, template store.Entry) (
	entries map[string][]int64, _ error,
) {
	facts = differing(repo.Facts, facts)
	if len(facts) == 0 {
		return nil, nil
	}
	before, entries := repo.Facts, map[string][]int64{}
	repo.Facts, repo.ChangedAt = with(before, facts), cmp.Or(template.Cause.At, b.now)
	if facts[nameFact] != nil {
		template.Message = "it was renamed from " + text(before, nameFact)
		entries[nameFact] = []int64{b.addAction(repo, store.RepoChange{Action: store.RepoRenamed}, template)}
	}
	if text(facts, visibilityFact) == "public" {
		template.Message = describeOne(visibilityFact, "public")
		entries[visibilityFact] = []int64{b.addAction(repo, store.RepoChange{Action: store.RepoPublicized}, template)}
	}
	shifts, err := b.rejudge(ctx, repo)
	for _, s := range shifts {
		causes := b.causesOf(s, *repo, before, facts)
		template.Message = describe(causes)
		number := b.addShift(repo, s, store.FromRepo, template)
		for fact := range causes {
			entries[fact] = append(entries[fact], number)
		}
	}
	return entries, err
}

// causesOf returns those of the changed facts without which a shift would not have happened, or all if none did it alone.
func (b *batch) causesOf(s shift, repo store.RecordedRepo, before, changed store.RepoFacts) store.RepoFacts {
	if len(changed) == 1 {
		return changed
	}
	causes, after := store.RepoFacts{}, repo.Facts
	for fact, value := range changed {
		repo.Facts = with(after, store.RepoFacts{fact: before[fact]})
		if !slices.ContainsFunc(b.judge(repo), func(c store.Coverage) bool { return c.Control == s.Control && c.State == s.State }) {
			causes[fact] = value
		}
	}
	if len(causes) == 0 {
		return changed
	}
	return causes
}

// takeSupport follows a pass that has found GitHub to lack a control's feature in a repository, or to have it after all.
func (b *batch) takeSupport(ctx context.Context, repo *store.RecordedRepo, u store.RepoUpdate) error {
	lacking, err := b.db.ControlsLacking(ctx, b.org.Org.ID, repo.ID, repo.ID)
	if err != nil {
		return err
	}
	repo.Lacks = lacking[repo.ID]
	shifts, err := b.rejudge(ctx, repo)
	for _, s := range shifts {
		switch {
		case u.Cause.Event == "" || s.State != store.Unsupported:
			b.joinShift(repo, s, store.FromSupport, b.sinceIfLost(s, u.Since))
		case u.Cause.Event == "repository.privatized":
			b.addShift(repo, s, store.FromRepo, store.Entry{Cause: u.Cause, Message: "it was made private, and " + s.Why})
		default:
			b.addShift(repo, s, store.FromSupport, store.Entry{Cause: u.Cause, Message: s.Why})
		}
	}
	return err
}

// takeReading takes in what GitHub last showed of a repository. Any difference arose after since, and nobody is known to
// have made it.
func (b *batch) takeReading(ctx context.Context, id int64, since time.Time) error {
	stored, err := b.db.Repo(ctx, b.org.Org.ID, id)
	if stored.ID == 0 || err != nil || !b.org.Org.Listing {
		return err
	}
	repo, err := b.load(ctx, id)
	if err != nil {
		return err
	}
	if !isPresent(repo) {
		return b.takeNewReading(ctx, repo, stored, since)
	}
	if stored.SeenAt.After(repo.MissedAfter) {
		repo.MissedAfter = time.Time{}
	}
	facts := factsOf(stored, repo.Facts)
	maps.Copy(facts, teamFacts(b.org.Teams, id))
	facts = differing(repo.Facts, facts)
	if err := b.preferWebhooks(ctx, repo, facts, stored.SeenAt, since); err != nil {
		return err
	}
	maps.DeleteFunc(repo.Found, func(_ string, found store.FoundChange) bool { return b.now.Sub(found.At) > store.DeliveryLife })
	found := store.Entry{Since: since}
	if facts[hasPropertiesFact] != nil {
		// The webhook for a new repository may leave its properties out.
		if repo.ChangedAt.IsZero() && stored.SeenAt.Before(repo.Arrival.At.Add(firstReadLag)) {
			found = store.Entry{Cause: repo.Arrival}
		}
		repo.Arrival = store.Cause{}
	}
	entries, err := b.change(ctx, repo, facts, found)
	if found.Since.IsZero() {
		entries = nil // They have their cause already.
	}
	for fact := range facts {
		b.noteFound(repo, fact, entries[fact]...)
	}
	return err
}

func (b *batch) noteFound(repo *store.RecordedRepo, fact string, entries ...int64) {
	if repo.Found == nil {
		repo.Found = map[string]store.FoundChange{}
	}
	repo.Found[fact] = store.FoundChange{At: b.now, Entries: entries}
}

// takeNewReading takes in a stored repository that the record lacks, or that a webhook has called gone.
func (b *batch) takeNewReading(ctx context.Context, gone *store.RecordedRepo, stored control.Repo, since time.Time) error {
	if gone != nil && stored.SeenAt.Before(gone.Told[presenceFact].Add(ReadLag)) {
		b.askAgain(stored.ID, gone.Told[presenceFact], since)
		return nil
	}
	created := createdAt(stored)
	if b.progress.WasSelected && created.Before(since) {
		// It may have been in the org all along, and hidden from the App.
		return b.list(ctx, []control.Repo{stored}, false)
	}
	repo := &store.RecordedRepo{ID: stored.ID, Facts: with(factsOf(stored, nil), teamFacts(b.org.Teams, stored.ID))}
	number, err := b.arrive(ctx, repo, created, store.Entry{Since: since, Message: "it came to the org"})
	b.noteFound(repo, presenceFact, number)
	return err
}

// preferWebhooks takes out of some differences those that a webhook contradicts, unless the read was late enough to be sure.
func (b *batch) preferWebhooks(
	ctx context.Context, repo *store.RecordedRepo, facts store.RepoFacts, readAt, since time.Time,
) error {
	var doubted time.Time
	for fact, toldAt := range repo.Told {
		isSure := readAt.After(toldAt.Add(ReadLag))
		if strings.HasPrefix(fact, teamPrefix) {
			// The same webhook has the teams read, and so does each poll.
			waits, err := b.db.IsQueued(ctx, work.NewItem(b.org.Org.ID, work.TaskTeams, store.Repair).WorkKey)
			if err != nil {
				return err
			}
			isSure = !waits && b.now.After(toldAt.Add(ReadLag))
		}
		if _, differs := facts[fact]; isSure {
			delete(repo.Told, fact)
		} else if differs {
			delete(facts, fact)
			doubted = latest(doubted, toldAt)
		}
	}
	if !doubted.IsZero() {
		b.askAgain(repo.ID, doubted, since)
	}
	return nil
}

// askAgain has a repository compared again, because its last reading disagrees with a webhook. Nearly always the read that
// the webhook itself causes ends that. If it has not, the repository is read once more, and the waits grow.
func (b *batch) askAgain(id int64, toldAt, since time.Time) {
	again := store.RepoUpdate{Type: store.RepoWasRead, Repo: id, Since: since, NotBefore: toldAt.Add(ReadLag + time.Millisecond)}
	if overdue := b.now.Sub(toldAt.Add(ReadLag)); overdue > 0 {
		again.NotBefore = b.now.Add(min(max(overdue, time.Second), time.Hour))
		b.items = append(b.items, work.Routine(work.Repo(b.org.Org.ID, id)))
	}
	b.later = append(b.later, again)
}
