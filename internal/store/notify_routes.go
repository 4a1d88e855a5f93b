package store

import (
	"context"
	"fmt"
	"hash/crc32"
	"slices"
	"time"
)

// SettingRoute is the name of the route that the operator's setting makes. No route of a policy can have that name.
const SettingRoute = ""

// Route is how far the events have been posted to one receiver.
type Route struct {
	Name string `json:"-"`
	// Posted is the number of the last entry that was posted or passed over. Began is the newest that there was at the start.
	Posted int64 `json:"-"`
	Began  int64 `json:"began"`
	// NotBefore is when the next request may be sent. RestedAt is when a recent burst of messages stops slowing the route.
	NotBefore time.Time `json:"not_before,omitzero"`
	RestedAt  time.Time `json:"rested_at,omitzero"`
	// Failures counts the failed requests in a row. The last was made under the policy's Revision, and Failure says why it failed.
	Failures int    `json:"failures,omitempty"`
	Failure  string `json:"failure,omitempty"`
	Revision int64  `json:"revision,omitempty"`
}

// IsFailing reports whether the route has failed so often that people should be told.
func (r Route) IsFailing() bool { return r.Failures >= 5 }

// Notice tells people of a route that is failing.
func (r Route) Notice() string {
	if r.Name == SettingRoute {
		return fmt.Sprintf("Notifications are waiting, because %s. The operator should check `PLUMBLINE_NOTIFY_URL`.", r.Failure)
	}
	return fmt.Sprintf("Notifications to `%s` are waiting, because %s. The operator should check its secrets.", r.Name, r.Failure)
}

func routeColumns(r *Route) []any { return []any{asJSON(r), &r.Name, &r.Posted} }

// WaitingRoutes returns the routes that have not been through all entries.
func (q Queries) WaitingRoutes(ctx context.Context) ([]Route, error) {
	return all(ctx, q, routeColumns,
		`SELECT doc, name, posted FROM notify_routes WHERE posted < (SELECT MAX(id) FROM events) ORDER BY name`)
}

// Route returns the route with a name, or nil.
func (q Queries) Route(ctx context.Context, name string) (*Route, error) {
	routes, err := all(ctx, q, routeColumns, `SELECT doc, name, posted FROM notify_routes WHERE name = $1`, name)
	if len(routes) == 0 {
		return nil, err
	}
	return &routes[0], err
}

// AddRoute starts a route after the newest entry, unless it has been started before.
func (tx *Tx) AddRoute(ctx context.Context, name string) error {
	last, err := tx.LastNumber(ctx)
	if err != nil {
		return err
	}
	return tx.exec(ctx, `INSERT INTO notify_routes (name, posted, doc) VALUES ($1, $2, $3) ON CONFLICT (name) DO NOTHING`,
		name, last, asJSON(&Route{Began: last}))
}

// SetRoutes starts those of a policy's routes that are new, and forgets those that it no longer has.
func (tx *Tx) SetRoutes(ctx context.Context, names []string) error {
	known, err := all(ctx, tx.Queries, oneColumn[string], `SELECT name FROM notify_routes WHERE name <> $1`, SettingRoute)
	for _, name := range known {
		if err == nil && !slices.Contains(names, name) {
			err = tx.exec(ctx, `DELETE FROM notify_routes WHERE name = $1`, name)
		}
	}
	for _, name := range names {
		if err == nil {
			err = tx.AddRoute(ctx, name)
		}
	}
	return err
}

// MoveRoute replaces a route's progress. It does nothing if the route has been removed or started afresh since it was read.
func (tx *Tx) MoveRoute(ctx context.Context, from, to Route) error {
	return tx.exec(ctx, `UPDATE notify_routes SET posted = $3, doc = $4 WHERE name = $1 AND posted = $2`,
		from.Name, from.Posted, to.Posted, asJSON(&to))
}

// LockRoute makes the caller the only one who posts to a route. It returns nil if someone else is.
func (s *Store) LockRoute(ctx context.Context, name string) (Lock, error) {
	const firstRouteLock = -1 << 32
	return s.locks.try(ctx, firstRouteLock-int64(crc32.ChecksumIEEE([]byte(name))))
}
