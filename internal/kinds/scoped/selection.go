package scoped

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
)

// Live is what a pass has read of one place.
type Live struct {
	Values []Value
	// RepoIDs is the entry's selection for one of the org's values, and RepoNames has every repository. Both are nil without one.
	RepoIDs   []int64
	RepoNames map[int64]string
}

// Read adds to a collection's values the repositories that the entry selects for them.
func Read(ctx context.Context, c Collection, clients *control.Clients, in Input) (live Live, err error) {
	if in.Repo == nil && in.Spec.Repos != nil && collection.InForce(in) {
		live.RepoIDs, live.RepoNames, err = clients.Select(ctx, in.Spec.Repos)
	}
	if err == nil {
		live.Values, err = c.Read(ctx, clients, in)
	}
	return live, err
}

// Resolve adds the selection to an item of the policy. It is compared by id, so a repository takes the name that GitHub has
// just shown for it.
func (l Live) Resolve(want, has collection.Item) collection.Item {
	if l.RepoIDs == nil && has.IDs == nil {
		return want
	}
	shown := map[int64]string{}
	for name, id := range has.IDs {
		shown[id] = name
	}
	want.IDs = map[string]int64{}
	for _, id := range l.RepoIDs {
		name := cmp.Or(shown[id], l.RepoNames[id])
		if other := has.IDs[name]; other != 0 && other != id {
			name += " (another of that name)"
		}
		want.IDs[name] = id
	}
	want.Fields = want.Fields.With(fields.Set{ReposField: namesOf(want.IDs)})
	return want
}

func namesOf(repos map[string]int64) []any {
	names := []any{}
	for _, name := range slices.Sorted(maps.Keys(repos)) {
		names = append(names, name)
	}
	return names
}

// Observed is a fingerprint of what GitHub shows, whatever the kind knows besides.
func (l Live) Observed() string {
	var selections [][]int64
	for _, v := range l.Values {
		selections = append(selections, idsOf(v.Repos))
	}
	return control.Fingerprint([]any{l.Values, selections})
}

// audiences returns who may use a change's value before it and after.
func (l Live) audiences(change plan.Change) (had, has control.Audience) {
	var current *Value
	if i := Find(l.Values, change.Part); i >= 0 {
		current = &l.Values[i]
	}
	var after collection.Item
	if json.Unmarshal(change.After, &after) != nil {
		return audienceOf(current), control.Audience{}
	}
	return audienceOf(current), audienceAfter(current, after)
}

// Rate says what the changes to the org's values put at risk, and which repositories they bear on. With isPrivilege, giving
// a repository the value is a risk, and counts as a change to it.
func (l Live) Rate(result *control.Result[collection.Memory], isPrivilege bool) {
	var counted []func(control.Repo) bool
	for i := range result.Changes {
		change := &result.Changes[i]
		had, has := l.audiences(*change)
		rate(change, had, has, isPrivilege)
		alters := change.Adopts || fields.Touches(result.Changes[i:i+1], "value")
		if had.Visibility == has.Visibility && slices.Equal(had.RepoIDs, has.RepoIDs) && !alters {
			continue // A rotation counts for none: a leaked secret must not wait.
		}
		if had.Visibility != "" || isPrivilege {
			counted = append(counted, func(repo control.Repo) bool {
				return had.Has(repo) && (alters || !has.Has(repo)) || isPrivilege && has.Has(repo) && !had.Has(repo)
			})
		}
	}
	result.Reach = nil
	if counted != nil {
		result.Reach = func(repo control.Repo) bool {
			return slices.ContainsFunc(counted, func(counts func(control.Repo) bool) bool { return counts(repo) })
		}
	}
	result.Effect = func(change plan.Change) control.Effect {
		had, has := l.audiences(change)
		return control.Effect{
			Reaches: func(repo control.Repo) bool { return had.Has(repo) || has.Has(repo) },
			Gains:   func(repo control.Repo) bool { return has.Has(repo) && !had.Has(repo) },
			Loses:   func(repo control.Repo) bool { return had.Has(repo) && !has.Has(repo) },
		}
	}
}

func rate(change *plan.Change, had, has control.Audience, isPrivilege bool) {
	widths := []string{"", Selected, "private", "all"}
	wider := slices.Index(widths, has.Visibility) - slices.Index(widths, had.Visibility)
	if has.Visibility == Selected {
		change.Uncovers = slices.DeleteFunc(slices.Clone(had.RepoIDs), func(id int64) bool { return has.Has(control.Repo{ID: id}) })
		change.Adds = slices.DeleteFunc(slices.Clone(has.RepoIDs), func(id int64) bool { return had.Has(control.Repo{ID: id}) })
		change.NeedsList = wider < 0
	}
	loses := wider < 0 || len(change.Uncovers) > 0
	gains := wider > 0 || wider == 0 && len(has.RepoIDs) > len(had.RepoIDs)-len(change.Uncovers)
	change.Tightens = isPrivilege && loses
	if isPrivilege && gains {
		change.Risk = plan.Grants
	} else if loses {
		change.Risk = plan.Removes
	}
	if isPrivilege && has.Visibility == "all" && wider > 0 {
		change.Warnings = append(change.Warnings, "Every repository may now use it, public ones too.")
	}
	if has.Visibility == Selected && len(has.RepoIDs) == 0 && loses {
		change.Warnings = append(change.Warnings, "`repos` selects nothing, so no repository may use it any more.")
	}
}

// ImportKeys returns the keys that say where a value is kept and who may use it.
func (v Value) ImportKeys() map[string]any {
	name := Scope{}.Qualify(v.Name)
	keys := map[string]any{"name": name, "as": name}
	switch {
	case v.Scope.Environment != "":
		keys["environment"] = v.Scope.Environment
	case v.Visibility == "":
		keys["level"] = "repo"
	case v.Visibility == Selected:
		keys["repos"] = map[string]any{"include": namesOf(v.Repos)}
	default:
		keys[VisibilityField] = v.Visibility
	}
	return keys
}
