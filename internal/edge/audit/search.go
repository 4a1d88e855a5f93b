package audit

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Search says what to look for, and where.
type Search struct {
	Query query.Query
	// Orgs are all that the search may see, whatever the query says.
	Orgs store.OrgSet
	// After is a [Result.Cursor], to go on from there.
	After string
}

// Result is an entry of the archive, or of the journal. None of its text is safe to show as it is.
type Result struct {
	query.Entry
	OrgID int64
	// Summary words a journal entry, and is empty for one of GitHub's.
	Summary string
	// JSON is one line: for an entry of GitHub's, as GitHub sent it.
	JSON     json.RawMessage
	position store.Position
}

// ErrBadCursor means that [Search.After] did not come from a result.
var ErrBadCursor = errors.New("the place to go on from is not valid: start the search again")

const cursorForm = "%d_%d_%d"

// Cursor names the result's place in a search.
func (r Result) Cursor() string {
	return fmt.Sprintf(cursorForm, r.position.At, r.position.Org, r.position.Tie)
}

// Page returns up to size results, and the cursor of the next page if there is one.
func (s Search) Page(ctx context.Context, q store.Queries, size int) (results []Result, next string, err error) {
	for result, err := range s.results(ctx, q, size+1) {
		if err != nil {
			return nil, "", err
		}
		if len(results) == size {
			return results, results[size-1].Cursor(), nil
		}
		results = append(results, result)
	}
	return results, "", nil
}

// All streams the results, the newest first. No connection is held between pages.
func (s Search) All(ctx context.Context, q store.Queries) iter.Seq2[Result, error] {
	return s.results(ctx, q, 500)
}

func (s Search) results(ctx context.Context, q store.Queries, pageSize int) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		streams, err := s.streams(ctx, q, pageSize)
		for last := (store.Position{}); err == nil; {
			var next Result
			var found bool
			next, found, err = newest(streams)
			if !found {
				break
			}
			if next.position != last && !yield(next, nil) {
				return
			}
			last = next.position
		}
		if err != nil {
			yield(Result{}, err)
		}
	}
}

func (s Search) streams(ctx context.Context, q store.Queries, pageSize int) (streams []*stream, err error) {
	var after store.Position
	if _, err := fmt.Sscanf(s.After, cursorForm, &after.At, &after.Org, &after.Tie); err != nil && s.After != "" {
		return nil, ErrBadCursor
	}
	known, err := q.Orgs(ctx)
	if err != nil {
		return nil, err
	}
	logins := map[int64]string{}
	for _, org := range known {
		logins[org.ID] = org.Login
	}
	orgs := narrow(s.Orgs, s.Query.Fields[query.Org], known)
	scans := store.AuditScans(s.Query, orgs)
	size := min(pageSize, max(20, 2000/max(1, len(scans))))
	for _, scan := range scans {
		streams = append(streams, &stream{after: after, size: size, read: func(after store.Position) ([]Result, error) {
			rows, err := q.AuditRows(ctx, scan, after, size)
			results := make([]Result, len(rows))
			for i, row := range rows {
				results[i] = archived(row, logins[row.Org])
			}
			return results, err
		}})
	}
	journaled, err := s.journaledOrgs(ctx, q, orgs, known)
	if len(journaled.IDs) == 0 {
		return streams, err
	}
	// The orgs are chosen already, and by more than their names.
	rest := query.Query{Fields: maps.Clone(s.Query.Fields), Created: s.Query.Created}
	delete(rest.Fields, query.Org)
	return append(streams, &stream{after: after, size: journalPage, keep: rest, read: func(after store.Position) ([]Result, error) {
		rows, err := q.JournalRows(ctx, journaled, s.Query.Created.Any, after, journalPage)
		results := make([]Result, len(rows))
		for i, row := range rows {
			results[i] = fromJournal(row, logins[row.OrgID])
		}
		return results, err
	}}), err
}

func archived(row store.AuditRow, login string) Result {
	result := Result{OrgID: row.Org, JSON: []byte(row.Doc), position: row.Position}
	// What is in the archive has been read once before.
	f, _ := readFields(result.JSON)
	result.Entry = f.searchable()
	result.Org, result.Created = cmp.Or(login, result.Org), time.UnixMilli(row.At).UTC()
	return result
}

// FindOrgs returns the ids of the orgs with some names. A name that the store has never heard of is an error.
func FindOrgs(ctx context.Context, q store.Queries, names []string) (ids []int64, err error) {
	known, err := q.Orgs(ctx)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		found := orgsNamed(known, name)
		results, _, err := Search{Orgs: store.OrgSet{IDs: found}}.Page(ctx, q, 1)
		if err != nil {
			return nil, err
		}
		if len(found) == 1 && len(results) == 0 {
			return nil, fmt.Errorf("the database knows no organization called %q", name)
		}
		ids = append(ids, found...)
	}
	return ids, nil
}

// orgsNamed returns the ids under which an org's entries may be, given its name on GitHub or in the policy.
func orgsNamed(known []store.Org, name string) []int64 {
	ids := []int64{store.UnseenOrg(name)}
	for _, org := range known {
		if strings.EqualFold(org.Login, name) || strings.EqualFold(org.Name, name) {
			ids = append(ids, org.ID)
		}
	}
	return ids
}

// narrow applies a query's `org:` to the orgs that a search may see.
func narrow(allowed store.OrgSet, filter query.Filter[string], known []store.Org) store.OrgSet {
	ids := func(names []string) (all []int64) {
		for _, name := range names {
			all = append(all, orgsNamed(known, name)...)
		}
		return all
	}
	candidates, excluded := ids(filter.Any), ids(filter.None)
	if len(filter.Any) == 0 && allowed.AllBut {
		return store.OrgSet{IDs: append(excluded, allowed.IDs...), AllBut: true}
	} else if len(filter.Any) == 0 {
		candidates = slices.Clone(allowed.IDs)
	}
	return store.OrgSet{IDs: slices.DeleteFunc(candidates, func(id int64) bool {
		return !allowed.Has(id) || slices.Contains(excluded, id)
	})}
}

// stream is one source of results, read a page at a time.
type stream struct {
	read func(after store.Position) ([]Result, error)
	size int
	// keep is what read could not filter by itself.
	keep    query.Query
	after   store.Position
	pending []Result
	ended   bool
}

// newest takes the next result of several streams.
func newest(streams []*stream) (_ Result, found bool, _ error) {
	for {
		var first *stream
		for _, s := range streams {
			if err := s.fill(); err != nil {
				return Result{}, false, err
			}
			if len(s.pending) > 0 && (first == nil || s.pending[0].position.Compare(first.pending[0].position) < 0) {
				first = s
			}
		}
		if first == nil {
			return Result{}, false, nil
		}
		result := first.pending[0]
		first.pending, first.after = first.pending[1:], result.position
		if first.keep.Matches(result.Entry) {
			return result, true, nil
		}
	}
}

func (s *stream) fill() (err error) {
	if len(s.pending) == 0 && !s.ended {
		s.pending, err = s.read(s.after)
		s.ended = len(s.pending) < s.size
	}
	return err
}
