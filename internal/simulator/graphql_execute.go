package simulator

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The methods here append to query.data. Each returns false for a null that its own type cannot hold,
// which then climbs to the nearest field or list item that can.

func (q *query) writeObject(t *graphType, source any, selections []*selection) bool {
	org, repo := q.org, q.repo
	defer func() { q.org, q.repo = org, repo }()
	if !q.enter(source) {
		return false
	}
	q.data = append(q.data, '{')
	for i, s := range selections {
		if i > 0 {
			q.data = append(q.data, ',')
		}
		q.data = append(strconv.AppendQuote(q.data, s.key), ':')
		if s.field == nil {
			q.data = strconv.AppendQuote(q.data, t.name)
		} else if !q.writeAt(s.key, s.field.result, q.resolve(s, source), s) {
			return false
		}
	}
	q.data = append(q.data, '}')
	return true
}

// enter makes an org or a repository the one on which permissions are checked.
func (q *query) enter(source any) bool {
	switch source := source.(type) {
	case *Org:
		q.org, q.repo = source, nil
	case *team:
		q.org, q.repo = source.org, nil
	case *Repo:
		if limit := q.faults.ResourcesAbove; limit > 0 && len(q.repos) >= limit && !q.repos[source] {
			q.report(graphErrorf("RESOURCE_LIMITS_EXCEEDED", "Resource limits for this query exceeded."))
			return false
		}
		q.org, q.repo, q.repos[source] = source.org, source, true
	}
	return true
}

// within returns the call as it would be in another org or repository, to check a permission there.
func (q *query) within(org *Org, repo *Repo) *call {
	c := *q.call
	c.org, c.repo = org, repo
	return &c
}

func (q *query) resolve(s *selection, source any) any {
	f := s.field
	if f.isAmong(q.faults.Refuses) || f.access.permission != "" && !q.can(f.access.permission, f.access.level) {
		return q.forbidden()
	}
	q.args = s.args
	value := f.resolve(q, source)
	if _, failed := value.(*graphError); f.isConnection() && !failed && value != nil {
		return paginate(reflect.ValueOf(value), s.args)
	}
	return value
}

// forbidden is the error for a field that the caller may not read.
func (q *query) forbidden() *graphError {
	if q.installation() == nil {
		return graphErrorf("FORBIDDEN", "Resource not accessible by personal access token")
	}
	return graphErrorf("FORBIDDEN", "Resource not accessible by integration")
}

func (q *query) report(cause *graphError) {
	cause.Path = slices.Clone(q.at)
	q.errors = append(q.errors, cause)
}

// writeAt writes a field or a list item, which step adds to the path.
func (q *query) writeAt(step any, result string, value any, s *selection) bool {
	q.at = append(q.at, step)
	defer func() { q.at = q.at[:len(q.at)-1] }()
	start := len(q.data)
	result, nonNull := strings.CutSuffix(result, "!")
	switch cause, failed := value.(*graphError); {
	case failed:
		q.report(cause)
	case isNull(value) && nonNull:
		panic(fmt.Errorf("the resolver of %s.%s returned null", s.field.owner, s.field.name))
	case !isNull(value) && q.writeValue(result, value, s):
		return true
	}
	q.data = append(q.data[:start], "null"...)
	return !nonNull
}

func (q *query) writeValue(result string, value any, s *selection) bool {
	if strings.HasPrefix(result, "[") {
		return q.writeList(result[1:len(result)-1], reflect.ValueOf(value), s)
	}
	if c, isConcrete := value.(concrete); isConcrete {
		result, value = c.typeName, c.value
	}
	if t := q.graph.types[result]; t != nil {
		return q.writeObject(t, value, s.below[result])
	}
	if t, isTime := value.(time.Time); isTime {
		value = timestamp(t)
	}
	if isEnum(result) {
		value = strings.ToUpper(fmt.Sprint(value))
	}
	q.data = append(q.data, mustJSON(value)...)
	return true
}

func (q *query) writeList(itemType string, items reflect.Value, s *selection) bool {
	q.data = append(q.data, '[')
	for i := range items.Len() {
		if i > 0 {
			q.data = append(q.data, ',')
		}
		if !q.writeAt(i, itemType, items.Index(i).Interface(), s) {
			return false
		}
	}
	q.data = append(q.data, ']')
	return true
}

// isNull also holds for a nil pointer. A nil slice or map is empty, and not null.
func isNull(value any) bool {
	v := reflect.ValueOf(value)
	return value == nil || v.Kind() == reflect.Pointer && v.IsNil()
}
