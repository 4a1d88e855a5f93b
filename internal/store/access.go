package store

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
)

// AccessChange is how the grants of an org or a repository differ from those in the journal's last entry for it.
// The journal has grants and not each person's role in each repository, of which one new member could change thousands.
type AccessChange struct {
	// First is set if nothing from earlier entries holds.
	First   bool          `json:"first,omitempty"`
	Added   []roles.Grant `json:"added,omitempty"`
	Removed []roles.Grant `json:"removed,omitempty"`
	// Properties and Unread are as they now stand.
	Properties map[string][]string `json:"properties"`
	Unread     bool                `json:"unread,omitempty"`
	// Resumes is set if the change may be as old as the entry before it, because nothing was following the grants.
	Resumes bool `json:"resumes,omitempty"`
}

// ApplyTo returns the record that follows from the one before the change.
func (c AccessChange) ApplyTo(before roles.Record) roles.Record {
	if c.First {
		before.Grants = nil
	}
	grants := append(roles.Missing(before.Grants, c.Removed), c.Added...)
	return roles.Record{Grants: grants, Properties: c.Properties, Unread: c.Unread}
}

// journaledAccess is what the journal's entries add up to for one place, and that place's name.
type journaledAccess struct {
	roles.Record
	Org  string `json:"org"`
	Repo string `json:"repo"`
}

func accessNote(repo int64) Note[journaledAccess] {
	return Note[journaledAccess](fmt.Sprint("grants/", repo))
}

// AccessNews returns how a place as it was just read differs from what the journal has, or nil if it does not.
func (q Queries) AccessNews(ctx context.Context, org int64, place plan.Place, read roles.Record) (*AccessChange, error) {
	change, _, err := q.compareAccess(ctx, org, place, read)
	return change, err
}

func (q Queries) compareAccess(ctx context.Context, org int64, place plan.Place, read roles.Record) (
	_ *AccessChange, now journaledAccess, err error,
) {
	had, err := accessNote(place.RepoID).Get(ctx, q, org)
	if err != nil {
		return nil, now, err
	}
	switch {
	case read.Unread:
		read.Grants, read.Properties = had.Grants, had.Properties
	case read.Skipped != nil:
		wasRead := func(grant roles.Grant) bool { return !slices.Contains(read.Skipped, grant.Source) }
		kept := slices.DeleteFunc(slices.Clone(had.Grants), wasRead)
		read.Grants, read.Unread, read.Skipped = slices.Concat(roles.Missing(read.Grants, kept), kept), had.Unread, nil
	}
	change := &AccessChange{
		First: had.Org == "", Added: roles.Missing(read.Grants, had.Grants), Removed: roles.Missing(had.Grants, read.Grants),
		Properties: read.Properties, Unread: read.Unread, Resumes: read.Resumes && had.Org != "",
	}
	isSame := len(change.Added)+len(change.Removed) == 0 && had.Org == place.Org && had.Repo == place.Repo &&
		had.Unread == read.Unread && reflect.DeepEqual(had.Properties, read.Properties)
	if isSame {
		change = nil
	}
	return change, journaledAccess{read, place.Org, place.Repo}, nil
}

// takeAccess returns what an entry's reading changes, and remembers the reading for the next.
func (tx *Tx) takeAccess(ctx context.Context, org int64, entry Entry) (*AccessChange, error) {
	change, now, err := tx.compareAccess(ctx, org, entry.Place, *entry.Read)
	if change == nil {
		return nil, err
	}
	return change, accessNote(entry.RepoID).Put(ctx, tx, org, now)
}
