// Package facts reads dozens of repositories with one GraphQL query.
//
// What it returns may have gaps, and it returns no error: whatever a batch does not show whole is read by REST. So if
// GraphQL is off, spent or refuses a field, Plumbline is slower and still right.
package facts

import (
	"encoding/json"
	"errors"
	"slices"
)

// Selection is one field of GraphQL's Repository, with its arguments and its own selections, such as `hasWikiEnabled`.
// Any text from the policy in it is quoted. Equal selections are asked for once.
//
// An inline fragment that has a line to itself is left out on a server that does not know all of it.
type Selection string

// Ref names a repository. The name finds it, and the id proves that it is the one that was meant.
type Ref struct {
	ID   int64
	Name string
}

// Repo is what a batch showed of one repository. It lacks each selection that met an error, or was null.
type Repo map[Selection]json.RawMessage

// Get decodes a selection's answer. It is false if the batch did not show that, or showed only part of a [List] in it.
func Get[T any](repo Repo, selection Selection) (value T, shown bool) {
	return value, json.Unmarshal(repo[selection], &value) == nil
}

// List is the nodes of a connection that is selected as `{ nodes { … } pageInfo { hasNextPage } }`.
type List[T any] []T

var errPartial = errors.New("the list is not whole")

// UnmarshalJSON fails for a list that is null, is cut off, or has a null in it.
func (l *List[T]) UnmarshalJSON(data []byte) error {
	var connection struct {
		Nodes    []*T
		PageInfo struct{ HasNextPage *bool }
	}
	if err := json.Unmarshal(data, &connection); err != nil {
		return err
	}
	more := connection.PageInfo.HasNextPage
	if connection.Nodes == nil || more == nil || *more || slices.Contains(connection.Nodes, nil) {
		return errPartial
	}
	*l = make(List[T], len(connection.Nodes))
	for i, node := range connection.Nodes {
		(*l)[i] = *node
	}
	return nil
}
