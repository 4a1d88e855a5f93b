package store

import (
	"context"
	"errors"
	"time"
)

// RepoFacts is what selectors can read of a repository, by a name for each fact. Each list is sorted, and none is empty.
type RepoFacts map[string][]string

// RecordedRepo is one repository in the record of coverage.
type RecordedRepo struct {
	ID int64 `json:"-"`
	// Digest names its list of [Coverage]. It is empty once a webhook has said that the repository is gone.
	Digest string    `json:"-"`
	Facts  RepoFacts `json:"facts"`
	// Lacks has the ids of the controls whose feature GitHub does not offer here.
	Lacks []string `json:"lacks,omitempty"`
	// EnteredAt is when it came into the record, and ChangedAt when its facts last changed, or else the same.
	EnteredAt time.Time `json:"entered_at"`
	ChangedAt time.Time `json:"changed_at,omitzero"`
	// Arrival is the webhook that brought it to the org, until its custom properties are known.
	Arrival Cause `json:"arrival,omitzero"`
	// MissedAfter is set while listings miss it, and is when the last one began that had it.
	MissedAfter time.Time `json:"missed_after,omitzero"`
	// Told has when a webhook last set each fact, until a read has been made since.
	Told map[string]time.Time `json:"told,omitempty"`
	// Found has the facts that a read found changed, for a webhook that may still come.
	Found map[string]FoundChange `json:"found,omitempty"`
}

// FoundChange is a change that a read found, with the numbers of the journal's entries about it.
type FoundChange struct {
	At      time.Time `json:"at"`
	Entries []int64   `json:"entries,omitempty"`
}

// UpdateType says what a [RepoUpdate] tells of.
type UpdateType string

// The types of update. The last three come from webhooks.
const (
	RepoWasRead    UpdateType = "read"    // the stored repository, or its teams, may differ from the record
	SupportChanged UpdateType = "support" // so may what its states say that GitHub lacks
	RepoWasMissed  UpdateType = "missed"  // a listing did not have it
	RepoForgotten  UpdateType = "forgotten"
	RepoWasAdded   UpdateType = "added"
	RepoWasEdited  UpdateType = "edited"
	RepoWasRemoved UpdateType = "removed"
)

// RepoUpdate is news of a repository that the record of coverage has yet to take in.
type RepoUpdate struct {
	Seq int64 `json:"-"`
	// NotBefore, if set, delays it.
	NotBefore time.Time  `json:"-"`
	Type      UpdateType `json:"type"`
	Repo      int64      `json:"repo"`
	// Cause is the webhook behind it. Without one, Since is the last time at which the change is known not to have happened.
	Cause Cause     `json:"cause,omitzero"`
	Since time.Time `json:"since,omitzero"`
	// After has the facts that the webhook sets, an empty list for one that it unsets. Before has those that it says they replace.
	Before RepoFacts `json:"before,omitempty"`
	After  RepoFacts `json:"after,omitempty"`
	// CreatedAt is set if the repository was added.
	CreatedAt time.Time `json:"created_at,omitzero"`
}

// AddRepoUpdate stores an update, unless it is from a webhook that has been delivered before.
func (tx *Tx) AddRepoUpdate(ctx context.Context, org int64, update RepoUpdate) error {
	delivery := update.Cause.Delivery
	if update.Type == SupportChanged {
		// The webhook only led to the pass, and has an update of its own.
		delivery = ""
	}
	if delivery != "" {
		isRepeat, err := first(ctx, tx.Queries, oneColumn[bool],
			`SELECT EXISTS (SELECT 1 FROM repo_updates WHERE org = $1 AND delivery = $2)`, org, delivery)
		if isRepeat || err != nil {
			return err
		}
	}
	last, err := first(ctx, tx.Queries, oneColumn[int64],
		`SELECT seq FROM repo_updates WHERE org = $1 ORDER BY seq DESC LIMIT 1`, org)
	if err != nil {
		return err
	}
	return tx.exec(ctx, `INSERT INTO repo_updates (org, seq, at, delivery, doc) VALUES ($1, $2, $3, $4, $5)`,
		org, last+1, millis(update.NotBefore), delivery, asJSON(&update))
}

// DueRepoUpdates returns the oldest of an org's updates that are not delayed.
func (q Queries) DueRepoUpdates(ctx context.Context, org int64, limit int) ([]RepoUpdate, error) {
	return all(ctx, q, func(u *RepoUpdate) []any { return []any{&u.Seq, asJSON(u)} },
		`SELECT seq, doc FROM repo_updates WHERE org = $1 AND doc <> '' AND at <= $2 ORDER BY seq`+atMost(limit),
		org, millis(time.Now()))
}

// NextRepoUpdate returns when an org's next update is due, or the zero time if it has none.
func (q Queries) NextRepoUpdate(ctx context.Context, org int64) (time.Time, error) {
	// An update that is not delayed has the time 0, which would stand for none.
	return first(ctx, q, func(t *time.Time) []any { return []any{timeColumn{t}} },
		`SELECT MIN(at) + 1 FROM repo_updates WHERE org = $1 AND doc <> ''`, org)
}

// FinishRepoUpdates ends updates that the record has taken in.
func (tx *Tx) FinishRepoUpdates(ctx context.Context, org int64, updates []RepoUpdate) error {
	if len(updates) == 0 {
		return nil
	}
	seqs := make([]int64, len(updates))
	for i, update := range updates {
		seqs[i] = update.Seq
	}
	isFinished, args := among("seq", seqs, org)
	if err := tx.exec(ctx, `DELETE FROM repo_updates WHERE org = $1 AND delivery = '' AND `+isFinished, args...); err != nil {
		return err
	}
	isFinished, args = among("seq", seqs, org, millis(time.Now()))
	return tx.exec(ctx, `UPDATE repo_updates SET doc = '', at = $2 WHERE org = $1 AND `+isFinished, args...)
}

// FailedAt returns when GitHub sent a delivery that failed, or the zero time if that is not known.
func (q Queries) FailedAt(ctx context.Context, delivery string) (time.Time, error) {
	return first(ctx, q, func(t *time.Time) []any { return []any{timeColumn{t}} },
		`SELECT at FROM failed_deliveries WHERE guid = $1`, delivery)
}

const selectRecorded = `SELECT repo, digest, doc FROM coverage WHERE org = $1 AND `

func recordedColumns(r *RecordedRepo) []any { return []any{&r.ID, &r.Digest, asJSON(r)} }

// RecordedRepo returns a repository's part of the record, which is zero if it has none.
func (q Queries) RecordedRepo(ctx context.Context, org, repo int64) (RecordedRepo, error) {
	return first(ctx, q, recordedColumns, selectRecorded+`repo = $2`, org, repo)
}

// RecordedReposAfter returns the next repositories in the record, in the order of their ids.
func (q Queries) RecordedReposAfter(ctx context.Context, org, after int64, limit int) ([]RecordedRepo, error) {
	return all(ctx, q, recordedColumns, selectRecorded+`repo > $2 ORDER BY repo`+atMost(limit), org, after)
}

// PutRecordedRepo adds or replaces a repository's part of the record.
func (tx *Tx) PutRecordedRepo(ctx context.Context, org int64, repo RecordedRepo) error {
	return tx.exec(ctx, `INSERT INTO coverage (org, repo, digest, doc) VALUES ($1, $2, $3, $4)
		ON CONFLICT (org, repo) DO UPDATE SET digest = excluded.digest, doc = excluded.doc`, org, repo.ID, repo.Digest, asJSON(&repo))
}

// DeleteRecordedRepo takes a repository out of the record. What the journal says of it stays.
func (tx *Tx) DeleteRecordedRepo(ctx context.Context, org, repo int64) error {
	return tx.exec(ctx, `DELETE FROM coverage WHERE org = $1 AND repo = $2`, org, repo)
}

// CoverageSet returns the list with a digest.
func (q Queries) CoverageSet(ctx context.Context, org int64, digest string) ([]Coverage, error) {
	return first(ctx, q, oneDocument[[]Coverage], `SELECT doc FROM coverage_sets WHERE org = $1 AND digest = $2`, org, digest)
}

// PutCoverageSet stores a list under its digest.
func (tx *Tx) PutCoverageSet(ctx context.Context, org int64, digest string, set []Coverage) error {
	return tx.exec(ctx, `INSERT INTO coverage_sets (org, digest, doc) VALUES ($1, $2, $3) ON CONFLICT (org, digest) DO NOTHING`,
		org, digest, asJSON(&set))
}

// ControlsLacking returns, by repository, the controls whose feature GitHub does not offer there, for a range of ids.
func (q Queries) ControlsLacking(ctx context.Context, org, firstRepo, lastRepo int64) (map[int64][]string, error) {
	lacking := map[int64][]string{}
	return lacking, each(ctx, q, stateColumns, func(state State) {
		if state.Lacks {
			lacking[state.Repo] = append(lacking[state.Repo], state.Control)
		}
	}, selectStates+`WHERE org = $1 AND repo BETWEEN $2 AND $3 AND doc LIKE '%"lacks":true%'`, org, firstRepo, lastRepo)
}

// CoverageProgress is how far an org's record has followed its controls.
type CoverageProgress struct {
	// Began is zero until the record begins, and Starting is set until it has all repositories.
	Began    time.Time `json:"began,omitzero"`
	Starting bool      `json:"starting,omitempty"`
	// Rules identifies all that coverage depends on, apart from the repositories. Those up to the id After follow it, or
	// all if Done is set.
	Rules string `json:"rules,omitempty"`
	After int64  `json:"after,omitempty"`
	Done  bool   `json:"done,omitempty"`
	// Versions identifies each control, and Teams lists those that could be read, as of when Done was last set.
	Versions map[string]string `json:"versions,omitempty"`
	Teams    []string          `json:"teams,omitempty"`
	// WasSelected is set if the installation has hidden repositories at any time since Began.
	WasSelected bool `json:"was_selected,omitempty"`
}

// CoverageNote has an org's progress.
const CoverageNote Note[CoverageProgress] = "coverage_record"

// EndCoverage ends the record of an org that is no longer managed. If the org returns, a new one begins.
func (tx *Tx) EndCoverage(ctx context.Context, org int64) error {
	err := CoverageNote.Delete(ctx, tx, org)
	for _, table := range []string{"coverage", "coverage_sets", "repo_updates"} {
		err = errors.Join(err, tx.exec(ctx, `DELETE FROM `+table+` WHERE org = $1`, org))
	}
	return err
}

// pruneCoverage leaves the past alone, since that is all in the journal.
func (tx *Tx) pruneCoverage(ctx context.Context, org int64, now time.Time) error {
	return errors.Join(
		tx.exec(ctx, `DELETE FROM repo_updates WHERE org = $1 AND doc = '' AND at < $2`, org, millis(now.Add(-DeliveryLife-day))),
		tx.exec(ctx, `DELETE FROM coverage_sets WHERE org = $1 AND digest NOT IN (SELECT digest FROM coverage WHERE org = $1)`, org),
	)
}
