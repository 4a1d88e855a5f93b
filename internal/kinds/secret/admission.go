package secret

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds/scoped"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	enteredHold = "The repository has entered the secret's selection by something that its own admins can edit"
	// addedField marks the change that adds one repository to the selection of the org's secret.
	addedField = "added"
)

// admission keeps a repository's own admins from giving it a secret. It has the repositories that have fitted the editable
// part of the selector ever since the policy stated that part. Any other waits for `apply`. Its zero value admits all.
type admission struct {
	// Selector is a fingerprint of that part.
	Selector string `json:"selector"`
	// IDs and Waiting are sorted. Waiting has the selected repositories that are not in IDs.
	IDs     []int64 `json:"ids,omitempty"`
	Waiting []int64 `json:"waiting,omitempty"`
}

// candidates is what an admission is worked out from.
type candidates struct {
	// editable is the part of the selector that a repository's admins decide, or nil if there is none.
	editable *policy.Selector
	// fitting has the repositories that fit that part, and selected those that fit the whole.
	fitting, selected []int64
}

func readCandidates(ctx context.Context, clients *control.Clients, in input) (found candidates, err error) {
	if in.Spec.Repos == nil {
		return found, nil
	}
	found.editable, err = editablePart(ctx, clients.GitHub, in.Target, *in.Spec.Repos)
	// An App that sees only some repositories cannot tell which fitted at first, so each of them waits.
	if found.editable == nil || err != nil || in.Org.Selected {
		return found, err
	}
	if found.fitting, _, err = clients.Select(ctx, found.editable); err != nil {
		return found, err
	}
	found.selected, _, err = clients.Select(ctx, in.Spec.Repos)
	return found, err
}

// editablePart asks GitHub who edits each property, since the policy need not define them.
func editablePart(ctx context.Context, client *github.Client, at control.Target, part policy.Selector) (*policy.Selector, error) {
	part.Visibility, part.Fork = nil, nil
	if len(part.Properties)+len(part.ExcludeProperties) > 0 {
		type definition struct {
			Name       string `json:"property_name"`
			EditableBy string `json:"values_editable_by"`
		}
		definitions, err := github.Get[[]definition](ctx, client, at.Path()+"/properties/schema")
		if err != nil {
			return nil, err
		}
		isFixed := func(property string, _ []string) bool {
			isDerived := slices.Contains(at.Policy.DerivedProperties, strings.ToLower(property))
			return !isDerived && !slices.ContainsFunc(definitions, func(d definition) bool {
				return strings.EqualFold(d.Name, property) && d.EditableBy == "org_and_repo_actors"
			})
		}
		part.Properties, part.ExcludeProperties = maps.Clone(part.Properties), maps.Clone(part.ExcludeProperties)
		maps.DeleteFunc(part.Properties, isFixed)
		maps.DeleteFunc(part.ExcludeProperties, isFixed)
	}
	if part.IsAll() {
		return nil, nil
	}
	return &part, nil
}

// after returns the admission as the org is now. A new selector admits what fits it, apart from what was waiting already.
func (a admission) after(now candidates) admission {
	if now.editable == nil {
		return admission{}
	}
	next := admission{Selector: control.Fingerprint(now.editable)}
	next.IDs = slices.DeleteFunc(slices.Clone(now.fitting), func(id int64) bool {
		return !a.admits(id) && (next.Selector == a.Selector || slices.Contains(a.Waiting, id))
	})
	next.Waiting = slices.DeleteFunc(slices.Clone(now.selected), next.admits)
	return next
}

func (a admission) admits(repo int64) bool {
	_, found := slices.BinarySearch(a.IDs, repo)
	return found || a.Selector == ""
}

func (a admission) keepAdmitted(repos []int64) []int64 {
	return slices.DeleteFunc(slices.Clone(repos), func(id int64) bool { return !a.admits(id) })
}

func (a admission) with(repo int64) admission {
	a.IDs = slices.Compact(slices.Sorted(slices.Values(append(slices.Clone(a.IDs), repo))))
	return a
}

// additions returns a held change for each repository that waits to use the org's secret. Each is approved by itself, and
// none keeps the secret from being rotated or repaired.
func (a admission) additions(secret string, names map[int64]string) (changes []plan.Change) {
	for _, id := range a.Waiting {
		item := collection.Item{Name: secret, Fields: fields.Set{addedField: names[id]}, IDs: map[string]int64{names[id]: id}}
		changes = append(changes, plan.Change{
			Action: plan.Update, Resource: strconv.FormatInt(id, 10), Part: secret + " for " + names[id], Risk: plan.Grants,
			Diff: []plan.Difference{{Path: scoped.ReposField, After: names[id]}}, Hold: enteredHold,
			Before: control.JSON(collection.Item{Name: secret}), After: control.JSON(item),
		})
	}
	return changes
}
