// Package labels is the control for the labels of repositories.
package labels

import (
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	name      = "labels"
	selection = "labels(first: 100) { nodes { name color description } pageInfo { hasNextPage } }"
)

// label is a label as GitHub gives it.
type label struct {
	ID          int64  `json:"id"`
	Name        string `json:"name"`
	Color       string `json:"color"`
	Description string `json:"description"`
}

type (
	entry = collection.Entry[struct{}]
	spec  = collection.Spec[struct{}]
	kind  struct {
		collection.Collection[label, struct{}]
	}
)

// Driver returns the kind.
func Driver() control.Driver {
	return control.Drive(kind{collection.Collection[label, struct{}]{
		// Deleting a label takes it off its issues, so one that leaves the policy is only let go.
		// The audit log has no action for labels.
		Descriptor: control.Descriptor{
			Name: name, Severity: policy.SeverityLow, LetsGo: true, Events: []control.Event{{Name: "label"}},
		},
		Noun:          "label",
		DeleteWarning: "Deleting it takes it off every issue and pull request, and `undo` does not put it back on them.",
		Entries:       entries,
		Needs: func(mode policy.Mode) map[string]string {
			return map[string]string{"metadata": "read", "issues": control.Access(mode, "write")}
		},
		Path:        "/labels",
		Address:     func(item collection.Item) string { return item.Name },
		Item:        label.item,
		Batch:       collection.Nodes[label](selection),
		IgnoreCase:  true,
		RenameField: "new_name",
	}})
}

func entries(org *policy.Org) (all []entry) {
	for _, set := range org.Labels {
		e := entry{ID: name + "/" + set.Name, Mode: set.Mode, Repos: set.Repos, Others: set.Others}
		for _, wanted := range set.Labels {
			item := collection.Item{Name: wanted.Name, Was: wanted.Was, Fields: fields.Set{}}
			if wanted.Color != "" {
				item.Fields["color"] = wanted.Color
			}
			if wanted.Description != nil {
				item.Fields["description"] = *wanted.Description
			}
			e.Items = append(e.Items, item)
		}
		all = append(all, e)
	}
	return all
}

func (l label) item() collection.Item {
	return collection.Item{
		ID: strconv.FormatInt(l.ID, 10), Name: l.Name,
		Fields: fields.Set{"color": strings.ToLower(l.Color), "description": l.Description},
	}
}

// Weakens finds nothing, since a label protects nothing.
func (kind) Weakens(_, _ spec) []string { return nil }
