package store

import (
	"context"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
)

// The column seen_at has the time at which GitHub last showed a repository. While one is in doubt, it has the time at
// which the doubt began, as a negative number.
const selectRepos = `SELECT facts, properties, fields, seen_at FROM repos `

func factColumns(r *control.Repo) []any { return []any{asJSON(r), asJSON(&r.Properties)} }
func repoColumns(r *control.Repo) []any {
	return append(factColumns(r), (*[]byte)(&r.Fields), timeColumn{&r.SeenAt})
}

// Repo returns a repository, or the zero Repo if it is not stored.
func (q Queries) Repo(ctx context.Context, org, id int64) (control.Repo, error) {
	return first(ctx, q, repoColumns, selectRepos+`WHERE org = $1 AND id = $2 AND seen_at > 0`, org, id)
}

// RepoNamed returns the id of the repository with a name in any letter case, or 0.
func (q Queries) RepoNamed(ctx context.Context, org int64, name string) (int64, error) {
	// The facts start with the id and the name.
	start := `,"name":` + strings.ToLower(string(control.JSON(name))) + `,`
	return first(ctx, q, oneColumn[int64],
		`SELECT id FROM repos WHERE org = $1 AND LOWER(SUBSTR(facts, LENGTH('{"id":' || id) + 1, LENGTH($2))) = $2`, org, start)
}

// FoundRepo is a repository, and the id of its org.
type FoundRepo struct {
	Org int64
	control.Repo
}

// SearchRepos returns repositories of some orgs whose names have a part, in any letter case. An exact match comes first, so
// that the limit never hides it.
func (q Queries) SearchRepos(ctx context.Context, orgs []int64, part string, limit int) ([]FoundRepo, error) {
	if len(orgs) == 0 || strings.Contains(part, `"`) {
		return nil, nil
	}
	// The facts start with the id, the name and the visibility.
	literal := strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(strings.ToLower(part))
	args := []any{`{"id":%,"name":"%` + literal + `%","visibility":%`, `{"id":%,"name":"` + literal + `","visibility":%`}
	for _, org := range orgs {
		args = append(args, org)
	}
	return all(ctx, q, func(r *FoundRepo) []any { return []any{&r.Org, asJSON(&r.Repo)} },
		`SELECT org, facts FROM repos WHERE LOWER(facts) LIKE $1 ESCAPE '!' AND seen_at > 0 AND org IN `+tuple(3, len(orgs))+
			` ORDER BY (LOWER(facts) LIKE $2 ESCAPE '!') DESC, org, id`+atMost(limit), args...)
}

// ReposAfter returns the next repositories in the order of their ids.
func (q Queries) ReposAfter(ctx context.Context, org, after int64, limit int) ([]control.Repo, error) {
	return all(ctx, q, repoColumns, selectRepos+`WHERE org = $1 AND id > $2 AND seen_at > 0 ORDER BY id`+atMost(limit), org, after)
}

// NewestRepo returns the highest id of an org's repositories, or 0 if it has none.
func (q Queries) NewestRepo(ctx context.Context, org int64) (int64, error) {
	return first(ctx, q, oneColumn[int64], `SELECT id FROM repos WHERE org = $1 ORDER BY id DESC LIMIT 1`, org)
}

// Repos returns all of an org's repositories, without their Fields.
func (q Queries) Repos(ctx context.Context, org int64) ([]control.Repo, error) {
	return all(ctx, q, factColumns, `SELECT facts, properties FROM repos WHERE org = $1 ORDER BY id`, org)
}

// CountRepos counts an org's repositories.
func (q Queries) CountRepos(ctx context.Context, org int64) (int, error) {
	return first(ctx, q, oneColumn[int], `SELECT COUNT(*) FROM repos WHERE org = $1`, org)
}

// DoubtRepo notes that GitHub has failed to show a repository. Its name may now lead elsewhere, so [Queries.Repo] and
// [Queries.ReposAfter] leave it out until it is stored again.
func (tx *Tx) DoubtRepo(ctx context.Context, org, id int64) error {
	return tx.exec(ctx, `UPDATE repos SET seen_at = $3 WHERE org = $1 AND id = $2 AND seen_at >= 0`, org, id, -millis(time.Now()))
}

// DoubtedRepos returns the ids of the repositories that are in doubt.
func (q Queries) DoubtedRepos(ctx context.Context, org int64) ([]int64, error) {
	return all(ctx, q, oneColumn[int64], `SELECT id FROM repos WHERE org = $1 AND seen_at <= 0`, org)
}

// Doubt is a repository that GitHub has failed to show since a time.
type Doubt struct {
	ID    int64
	Since time.Time
}

// DoubtUnseen is [Tx.DoubtRepo] for each repository that GitHub has not shown since a time. It returns all that are in doubt.
func (tx *Tx) DoubtUnseen(ctx context.Context, org int64, since time.Time) ([]Doubt, error) {
	// A pass that was running when its repository was forgotten may have stored a state afterwards.
	if err := tx.exec(ctx, `DELETE FROM states WHERE org = $1 AND repo > 0
		AND NOT EXISTS (SELECT 1 FROM repos WHERE repos.org = states.org AND repos.id = states.repo)`, org); err != nil {
		return nil, err
	}
	return all(ctx, tx.Queries, func(d *Doubt) []any { return []any{&d.ID, timeColumn{&d.Since}} },
		`UPDATE repos SET seen_at = CASE WHEN seen_at < 0 THEN seen_at ELSE $3 END WHERE org = $1 AND seen_at < $2
		RETURNING id, -seen_at`, org, millis(since), -millis(time.Now()))
}

// PutRepo stores a repository, unless a later reading is stored. Properties that were not read stay as they are.
func (tx *Tx) PutRepo(ctx context.Context, org int64, repo control.Repo) error {
	properties := repo.Properties
	repo.Properties = nil
	return tx.exec(ctx, `INSERT INTO repos (org, id, facts, properties, seen_at, fields) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (org, id) DO UPDATE SET facts = excluded.facts, seen_at = excluded.seen_at, fields = excluded.fields,
			properties = COALESCE(NULLIF(excluded.properties, 'null'), repos.properties)
		WHERE repos.seen_at <= excluded.seen_at`,
		org, repo.ID, asJSON(&repo), asJSON(&properties), millis(repo.SeenAt), string(repo.Fields))
}

// PutProperties replaces a repository's custom property values as they were read at a time, unless a later reading is stored.
func (tx *Tx) PutProperties(ctx context.Context, org, id int64, properties map[string][]string, seen time.Time) error {
	return tx.exec(ctx, `UPDATE repos SET properties = $3 WHERE org = $1 AND id = $2 AND seen_at <= $4`,
		org, id, asJSON(&properties), millis(seen))
}

// ForgetRepo removes a repository that has left the org, with its states.
func (tx *Tx) ForgetRepo(ctx context.Context, org, id int64) error {
	if err := accessNote(id).Delete(ctx, tx, org); err != nil {
		return err
	}
	if err := tx.exec(ctx, `DELETE FROM states WHERE org = $1 AND repo = $2`, org, id); err != nil {
		return err
	}
	return tx.exec(ctx, `DELETE FROM repos WHERE org = $1 AND id = $2`, org, id)
}
