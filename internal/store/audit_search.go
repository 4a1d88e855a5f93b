package store

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/query"
)

// Position is a place in the order of all archived and journaled entries. Tie is a journal entry's number,
// and negative in the archive. The zero Position comes before the newest entry.
type Position struct{ At, Org, Tie int64 }

// Compare puts the newest first.
func (p Position) Compare(other Position) int {
	return cmp.Or(cmp.Compare(other.At, p.At), cmp.Compare(other.Org, p.Org), cmp.Compare(other.Tie, p.Tie))
}

// OrgSet is some orgs, or all but some. The zero OrgSet is empty.
type OrgSet struct {
	IDs    []int64
	AllBut bool
}

// Has reports whether an org is in the set.
func (s OrgSet) Has(org int64) bool { return slices.Contains(s.IDs, org) != s.AllBut }

// condition has the ids in its text, since there may be more of them than a statement can have parameters.
// It never takes in the App, whose journal is about all orgs.
func (s OrgSet) condition() string {
	ids := []string{"-1"} // A list cannot be empty.
	for _, id := range s.IDs {
		ids = append(ids, strconv.FormatInt(id, 10))
	}
	if s.AllBut {
		return "org NOT IN (0, " + strings.Join(ids, ", ") + ")"
	}
	return "org IN (" + strings.Join(ids, ", ") + ")"
}

// AuditRow is an archived entry, as a search finds it.
type AuditRow struct {
	Position
	Doc string
	key string
}

// Occurrence returns the entry's [AuditEntry.Occurrence].
func (r AuditRow) Occurrence() (occurrence int) {
	if _, number, found := strings.Cut(r.key, "."); found && strings.HasPrefix(r.key, "~") {
		occurrence, _ = strconv.Atoi(number)
	}
	return occurrence
}

// AuditScan is one walk along one index of the archive, from the newest entry to the oldest.
type AuditScan struct {
	conditions []string
	args       parameters
}

// fewOrgs is how many orgs are worth a scan each.
const fewOrgs = 16

// AuditScans plans a search, leaving its `org:` to the caller. Together the scans find what matches, and may overlap.
//
// An index gives the entries for one value in order, so a scan's first page needs no sorting however many match.
func AuditScans(search query.Query, orgs OrgSet) []AuditScan {
	var base AuditScan
	rest := append(base.filters(search), orgs.condition())
	base.conditions = append(base.args.within(coveringSpan(search.Created.Any)), unindexed(strings.Join(rest, " AND ")))

	var scans []AuditScan
	add := func(column string, value any) {
		scan := AuditScan{args: slices.Clone(base.args)}
		scan.conditions = append(slices.Clone(base.conditions), column+" = "+scan.args.add(value))
		scans = append(scans, scan)
	}
	for _, field := range []query.Field{query.Repo, query.User, query.Actor, query.Action} {
		for _, value := range search.Fields[field].Any {
			switch {
			case field != query.Action:
				add(columnOf(field), value)
			case strings.Contains(value, "."):
				add("event", upToDot(value, 2))
			default:
				add("category", value)
			}
		}
		if len(scans) > 0 {
			return scans
		}
	}
	if orgs.AllBut || len(orgs.IDs) > fewOrgs {
		return []AuditScan{base}
	}
	for _, org := range orgs.IDs {
		add("org", org)
	}
	return scans
}

func columnOf(field query.Field) string {
	if field == query.User {
		return "subject"
	}
	return string(field)
}

func (s *AuditScan) filters(search query.Query) []string {
	conditions := filterConditions(search.Created, func(span query.Span) string {
		return strings.Join(s.args.within(span), " AND ")
	})
	for _, field := range slices.Sorted(maps.Keys(search.Fields)) {
		if field == query.Org {
			continue
		}
		conditions = append(conditions, filterConditions(search.Fields[field], func(value string) string {
			if field == query.Action {
				return fmt.Sprintf("SUBSTR(action || '.', 1, %d) = %s", len(value)+1, s.args.add(value+"."))
			}
			return columnOf(field) + " = " + s.args.add(value)
		})...)
	}
	return conditions
}

func filterConditions[T any](filter query.Filter[T], matches func(T) string) (conditions []string) {
	var alternatives []string
	for _, value := range filter.Any {
		alternatives = append(alternatives, matches(value))
	}
	if len(alternatives) > 0 {
		conditions = append(conditions, "("+strings.Join(alternatives, " OR ")+")")
	}
	for _, value := range filter.None {
		conditions = append(conditions, "NOT ("+matches(value)+")")
	}
	return conditions
}

// coveringSpan returns the shortest span that covers all of some spans, and with none all time.
func coveringSpan(spans []query.Span) (covering query.Span) {
	for i, span := range spans {
		if i == 0 || span.From.Before(covering.From) {
			covering.From = span.From
		}
		if i == 0 || span.Until.IsZero() || !covering.Until.IsZero() && span.Until.After(covering.Until) {
			covering.Until = span.Until
		}
	}
	return covering
}

// unindexed hides a condition from both query planners, which would otherwise pick an index that needs sorting.
func unindexed(condition string) string { return "COALESCE(" + condition + ", FALSE)" }

// AuditRows returns a scan's next entries.
func (q Queries) AuditRows(ctx context.Context, scan AuditScan, after Position, limit int) ([]AuditRow, error) {
	args := slices.Clone(scan.args)
	// The position goes first: of two upper bounds, SQLite seeks by the first.
	conditions := append(args.after(after, "tie"), scan.conditions...)
	return all(ctx, q, func(r *AuditRow) []any { return []any{&r.At, &r.Org, &r.Tie, &r.Doc, &r.key} }, fmt.Sprintf(
		`SELECT at, org, tie, doc, id FROM audit_entries WHERE %s ORDER BY at DESC, org DESC, tie DESC LIMIT %d`,
		strings.Join(conditions, " AND "), limit), args...)
}

// JournalRows returns the next journal entries of some orgs within some spans, each joined with those that refer to it.
func (q Queries) JournalRows(ctx context.Context, orgs OrgSet, spans []query.Span, after Position, limit int) ([]Write, error) {
	var args parameters
	journaled := unindexed("ref = 0 AND " + orgs.condition())
	conditions := slices.Concat(args.after(after, "seq"), args.within(coveringSpan(spans)), []string{journaled})
	entries, err := all(ctx, q, oneDocument[Entry], fmt.Sprintf(
		`SELECT doc FROM journal WHERE %s ORDER BY at DESC, org DESC, seq DESC LIMIT %d`,
		strings.Join(conditions, " AND "), limit), args...)
	if err != nil {
		return nil, err
	}
	return q.WithOutcomes(ctx, entries)
}

// parameters are the arguments of a statement that is being put together.
type parameters []any

func (p *parameters) add(value any) string {
	*p = append(*p, value)
	return "$" + strconv.Itoa(len(*p))
}

func (p *parameters) list(values ...any) string {
	placeholders := make([]string, len(values))
	for i, value := range values {
		placeholders[i] = p.add(value)
	}
	return "(" + strings.Join(placeholders, ", ") + ")"
}

func (p *parameters) within(span query.Span) []string {
	conditions := []string{"at >= " + p.add(millis(span.From))}
	if !span.Until.IsZero() {
		conditions = append(conditions, "at < "+p.add(millis(span.Until)))
	}
	return conditions
}

func (p *parameters) after(position Position, tie string) []string {
	if position == (Position{}) {
		return nil
	}
	earlier := unindexed("(at, org, " + tie + ") < " + p.list(position.At, position.Org, position.Tie))
	return []string{"at <= " + p.add(position.At), earlier}
}
