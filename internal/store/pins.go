package store

import (
	"context"
	"strings"
	"time"
)

// Pin ties a name in the policy, such as "org:acme" or "user:alice", to the id that first had it.
// Names are kept in lower case.
type Pin struct {
	Name string
	ID   int64
}

func pinColumns(p *Pin) []any { return []any{&p.Name, &p.ID} }

// Pinned returns the id that a name is pinned to, or 0.
func (q Queries) Pinned(ctx context.Context, name string) (int64, error) {
	return first(ctx, q, oneColumn[int64], `SELECT id FROM pins WHERE name = $1`, strings.ToLower(name))
}

// PinsTo returns the pins to an id, of every kind of name, oldest first.
func (q Queries) PinsTo(ctx context.Context, id int64) ([]Pin, error) {
	return all(ctx, q, pinColumns, `SELECT name, id FROM pins WHERE id = $1 ORDER BY pinned_at, name`, id)
}

// Pin pins a name unless it is pinned already, and returns the id that has it.
func (tx *Tx) Pin(ctx context.Context, name string, id int64) (int64, error) {
	err := tx.exec(ctx, `INSERT INTO pins (name, id, pinned_at) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
		strings.ToLower(name), id, millis(time.Now()))
	if err != nil {
		return 0, err
	}
	return tx.Pinned(ctx, name)
}

// Unpin frees a name for whoever has it next.
func (tx *Tx) Unpin(ctx context.Context, name string) error {
	return tx.exec(ctx, `DELETE FROM pins WHERE name = $1`, strings.ToLower(name))
}
