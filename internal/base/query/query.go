// Package query reads GitHub's search syntax for the audit log. It does no I/O.
package query

import (
	"slices"
	"strings"
	"time"
)

// Field is a qualifier that takes text.
type Field string

// The fields.
const (
	Action    Field = "action"
	Actor     Field = "actor"
	User      Field = "user"
	Repo      Field = "repo"
	Org       Field = "org"
	Operation Field = "operation"
	Country   Field = "country"
)

// Query is a parsed search. An entry must pass every filter, so the zero Query matches all.
type Query struct {
	// Fields has a filter for each qualifier in use. Values are in lower case, and a country is its two-letter code.
	// A value matches the same text; an action also matches what continues it after a dot.
	Fields  map[Field]Filter[string]
	Created Filter[Span]
}

// Filter passes what matches some value of Any, unless that is empty, and no value of None.
type Filter[T any] struct{ Any, None []T }

// Span is the time from From, included, to Until, excluded. An end that is the zero time is open.
type Span struct{ From, Until time.Time }

// Entry is what a query can see of an audit log entry. A field that the entry lacks is "".
type Entry struct {
	Action, Actor, User, Org string
	Repo                     string // OWNER/NAME
	Operation                string // GitHub's operation_type
	Country                  string // as [CountryCode] gives it
	Created                  time.Time
}

// Matches reports whether the query finds the entry. Letter case never matters.
func (q Query) Matches(entry Entry) bool {
	values := map[Field]string{
		Action: entry.Action, Actor: entry.Actor, User: entry.User, Repo: entry.Repo,
		Org: entry.Org, Operation: entry.Operation, Country: entry.Country,
	}
	for field, filter := range q.Fields {
		value := strings.ToLower(values[field])
		if !filter.passes(func(wanted string) bool {
			return value == wanted || field == Action && strings.HasPrefix(value, wanted+".")
		}) {
			return false
		}
	}
	return q.Created.passes(func(span Span) bool {
		return (span.From.IsZero() || !entry.Created.Before(span.From)) && (span.Until.IsZero() || entry.Created.Before(span.Until))
	})
}

func (f Filter[T]) passes(matches func(T) bool) bool {
	return (len(f.Any) == 0 || slices.ContainsFunc(f.Any, matches)) && !slices.ContainsFunc(f.None, matches)
}

func (f Filter[T]) with(value T, excluded bool) Filter[T] {
	if excluded {
		f.None = append(f.None, value)
	} else {
		f.Any = append(f.Any, value)
	}
	return f
}
