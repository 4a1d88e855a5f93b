package store

import (
	"context"
	"time"
)

// App stands in for an org's id where something belongs to the App as a whole.
const App int64 = 0

// Org is an organization that Plumbline has seen.
type Org struct {
	ID int64
	Account
	Progress
	// ResumeAt is when work on the org may go on, after a rate limit.
	ResumeAt time.Time
}

// Account is what GitHub says of an org and the App's installation on it.
type Account struct {
	Login string `json:"login"`
	// Installation is 0 if the App is not installed.
	Installation int64 `json:"installation,omitempty"`
	Suspended    bool  `json:"suspended,omitempty"`
	// Selected is set if the installation sees only some repositories.
	Selected    bool              `json:"selected,omitempty"`
	Permissions map[string]string `json:"permissions,omitempty"`
}

// Progress is how far the loop has come in an org. Only the holder of the org's lock writes it.
type Progress struct {
	// Name is the org's name in the policy, which outlasts a rename. It is empty if the org is not managed.
	Name string `json:"name,omitempty"`
	// Listing is set once a control has needed the repositories, and Listed once all are stored.
	Listing bool `json:"listing,omitempty"`
	Listed  bool `json:"listed,omitempty"`
	// KnowsForks is set once the stored repositories say which are forks. The first release did not store that.
	KnowsForks bool `json:"knows_forks,omitempty"`
	// ListedAt is when the last listing began that could not be fooled by shifting pages.
	ListedAt time.Time `json:"listed_at,omitzero"`
	// LastListing is when the last listing of any sort began that has ended.
	LastListing time.Time `json:"last_listing,omitzero"`
	// ListFailure is why the repositories could not be listed, until they have been.
	ListFailure string `json:"list_failure,omitempty"`
	// PolledAt is the last time that GitHub answered for every org-level control.
	PolledAt time.Time `json:"polled_at,omitzero"`
	// SweptAt is the earlier of MainSweptAt and SlowSweptAt, at which the two parts of a sweep last ended.
	SweptAt     time.Time `json:"swept_at,omitzero"`
	MainSweptAt time.Time `json:"main_swept_at,omitzero"`
	SlowSweptAt time.Time `json:"slow_swept_at,omitzero"`
	Watch       Watch     `json:"watch,omitzero"`
}

// Watch tells when an org has gone unread.
type Watch struct {
	// Since is the last whole poll, or else when the org came to be managed. The next one is overdue after DueBy.
	Since time.Time `json:"since"`
	DueBy time.Time `json:"due_by"`
	// Suspended is set if the installation has been suspended since.
	Suspended bool `json:"suspended,omitempty"`
}

// Lapse says why the org has not been read since w.Since, or returns "" if that is only the time between polls.
func (w Watch) Lapse(now time.Time) string {
	switch {
	case w.Suspended:
		return "The App's installation was suspended."
	case !w.DueBy.IsZero() && now.After(w.DueBy):
		return "No server was running, or its polls of GitHub failed."
	}
	return ""
}

const selectOrgs = `SELECT id, account, progress, resume_at FROM orgs `

func orgColumns(o *Org) []any {
	return []any{&o.ID, asJSON(&o.Account), asJSON(&o.Progress), timeColumn{&o.ResumeAt}}
}

// Org returns an org, or the zero Org if it has never been seen.
func (q Queries) Org(ctx context.Context, id int64) (Org, error) {
	return first(ctx, q, orgColumns, selectOrgs+`WHERE id = $1`, id)
}

// Orgs returns every org that has been seen, managed or not.
func (q Queries) Orgs(ctx context.Context) ([]Org, error) {
	return all(ctx, q, orgColumns, selectOrgs+`WHERE id <> 0 ORDER BY id`)
}

// PutAccount adds an org or replaces its account.
func (tx *Tx) PutAccount(ctx context.Context, id int64, account Account) error {
	return tx.exec(ctx, `INSERT INTO orgs (id, account) VALUES ($1, $2)
		ON CONFLICT (id) DO UPDATE SET account = excluded.account`, id, asJSON(&account))
}

// PutProgress replaces an org's progress.
func (tx *Tx) PutProgress(ctx context.Context, id int64, progress Progress) error {
	return tx.exec(ctx, `UPDATE orgs SET progress = $2 WHERE id = $1`, id, asJSON(&progress))
}

// Postpone keeps workers away from an org until a time.
func (tx *Tx) Postpone(ctx context.Context, id int64, until time.Time) error {
	return tx.exec(ctx, `UPDATE orgs SET resume_at = $2 WHERE id = $1 AND resume_at < $2`, id, millis(until))
}

// ForgetOrg lets go of an org: its controls, repositories and queued work. Its journal and pins stay.
func (tx *Tx) ForgetOrg(ctx context.Context, id int64) error {
	for _, table := range []string{"controls", "states", "repos", "scopes"} {
		if err := tx.exec(ctx, `DELETE FROM `+table+` WHERE org = $1`, id); err != nil {
			return err
		}
	}
	return tx.PutProgress(ctx, id, Progress{})
}
