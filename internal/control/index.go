package control

import (
	"errors"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/github"
)

// Index finds kinds by name. It describes each kind once.
type Index struct {
	// All and Families are in the order in which they are applied to an org.
	All      []Driver
	Families []string

	byName      map[string]Driver
	descriptors map[string]Descriptor
}

// NewIndex returns the index of some kinds.
func NewIndex(kinds []Driver) *Index {
	x := &Index{All: kinds, byName: map[string]Driver{}, descriptors: map[string]Descriptor{}}
	for _, kind := range kinds {
		described := kind.Describe()
		x.byName[described.Name], x.descriptors[described.Name] = kind, described
		if !slices.Contains(x.Families, described.Family) {
			x.Families = append(x.Families, described.Family)
		}
	}
	return x
}

// Kind returns the kind with a name, or nil if this build has none.
func (x *Index) Kind(name string) Driver { return x.byName[name] }

// Family returns the family of the kind with a name, or "" if this build has none.
func (x *Index) Family(name string) string { return x.descriptors[name].Family }

// Of describes the kind that a control's id names: all of the id, or the part before its slash. The result is blank if
// this build has no such kind.
func (x *Index) Of(id string) Descriptor {
	if described, isKind := x.descriptors[id]; isKind {
		return described
	}
	name, _, _ := strings.Cut(id, "/")
	return x.descriptors[name]
}

// IsLasting reports a failure that is likely to happen again if the same is tried at once.
func IsLasting(err error) bool {
	_, isProblem := errors.AsType[*Problem](err)
	return isProblem || github.IsUnsupported(err) || github.IsPermanent(err)
}
