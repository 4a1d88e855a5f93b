package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// DisplayedHolds is what one text shows as held in an org, or in the part of it that Control and Repo name.
type DisplayedHolds struct {
	Org     int64           `json:"org"`
	Control string          `json:"control,omitempty"`
	Repo    int64           `json:"repo,omitempty"`
	Holds   []DisplayedHold `json:"holds,omitempty"`
	// Pull is set if the text is on that pull request of the policy's repository. It then counts only there.
	Pull int `json:"pull,omitempty"`
}

// DisplayedHold identifies what is held in one place. Cut is set if the text had no room for it.
type DisplayedHold struct {
	Control string    `json:"control"`
	Repo    int64     `json:"repo,omitempty"`
	Digest  string    `json:"digest"`
	Cut     bool      `json:"cut,omitempty"`
	Since   time.Time `json:"since,omitzero"`
	// Pull is that of the [DisplayedHolds] that it is part of.
	Pull int `json:"pull,omitempty"`
}

// Place returns where the hold is within its org.
func (h DisplayedHold) Place() plan.Place { return plan.Place{Control: h.Control, RepoID: h.Repo} }

// releasedHolds is the note in which earlier releases kept all of an org's displayed holds. While it exists, it stands
// in for the org's rows.
const releasedHolds Note[[]DisplayedHold] = "shown_holds"

// holdsAtOnce is how many holds one statement writes. The SQLite driver binds long lists of arguments slowly.
const holdsAtOnce = 25

// EachDisplayedHold visits the holds that one pull request has shown or, given 0, the org's own issues. visit must not
// use the store.
func (q Queries) EachDisplayedHold(ctx context.Context, org int64, pull int, visit func(DisplayedHold)) error {
	noted, err := releasedHolds.Get(ctx, q, org)
	if err != nil || len(noted) > 0 {
		for _, hold := range noted {
			if hold.Pull == pull {
				visit(hold)
			}
		}
		return err
	}
	columns := func(h *DisplayedHold) []any {
		return []any{&h.Pull, &h.Control, &h.Repo, &h.Digest, timeColumn{&h.Since}}
	}
	return each(ctx, q, columns, visit,
		`SELECT pull, control, repo, digest, since FROM displayed_holds WHERE org = $1 AND pull = $2`, org, pull)
}

// ReplaceDisplayedHolds removes some of the holds that [Queries.EachDisplayedHold] gives for a pull request, and adds
// others. Only the latest pull request is remembered.
func (tx *Tx) ReplaceDisplayedHolds(ctx context.Context, org int64, pull int, removed, added []DisplayedHold) error {
	err := tx.moveReleasedHolds(ctx, org)
	if err == nil && pull != 0 {
		err = tx.exec(ctx, `DELETE FROM displayed_holds WHERE org = $1 AND pull > 0 AND pull <> $2`, org, pull)
	}
	if err == nil {
		err = tx.removeHolds(ctx, org, pull, removed)
	}
	if err != nil {
		return err
	}
	return tx.addHolds(ctx, org, added)
}

func (tx *Tx) moveReleasedHolds(ctx context.Context, org int64) error {
	noted, err := releasedHolds.Get(ctx, tx.Queries, org)
	if len(noted) == 0 || err != nil {
		return err
	}
	if err := tx.exec(ctx, `DELETE FROM displayed_holds WHERE org = $1`, org); err != nil {
		return err
	}
	if err := tx.addHolds(ctx, org, noted); err != nil {
		return err
	}
	return releasedHolds.Delete(ctx, tx, org)
}

func (tx *Tx) removeHolds(ctx context.Context, org int64, pull int, holds []DisplayedHold) error {
	repos := map[string][]any{}
	for _, hold := range holds {
		repos[hold.Control] = append(repos[hold.Control], hold.Repo)
	}
	for control, ids := range repos {
		for some := range slices.Chunk(ids, holdsAtOnce) {
			query := `DELETE FROM displayed_holds WHERE org = $1 AND pull = $2 AND control = $3 AND repo IN ` + tuple(4, len(some))
			if err := tx.exec(ctx, query, append([]any{org, pull, control}, some...)...); err != nil {
				return err
			}
		}
	}
	return nil
}

func (tx *Tx) addHolds(ctx context.Context, org int64, holds []DisplayedHold) error {
	for some := range slices.Chunk(holds, holdsAtOnce) {
		var rows []string
		var args []any
		for _, h := range some {
			row := []any{org, h.Pull, h.Control, h.Repo, h.Digest, millis(h.Since)}
			rows, args = append(rows, tuple(len(args)+1, len(row))), append(args, row...)
		}
		query := `INSERT INTO displayed_holds (org, pull, control, repo, digest, since) VALUES ` + strings.Join(rows, ", ")
		if err := tx.exec(ctx, query+` ON CONFLICT DO NOTHING`, args...); err != nil {
			return err
		}
	}
	return nil
}

// tuple returns some placeholders in brackets, such as "($4, $5)".
func tuple(first, count int) string {
	placeholders := make([]string, count)
	for i := range placeholders {
		placeholders[i] = fmt.Sprint("$", first+i)
	}
	return "(" + strings.Join(placeholders, ", ") + ")"
}
