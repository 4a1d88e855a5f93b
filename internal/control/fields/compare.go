package fields

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// Rules are what must be known of one resource's fields.
type Rules struct {
	// Together lists the groups of fields that GitHub validates as one. A group is never split between requests.
	Together [][]string
	// Along lists the fields that are sent whenever their group is, if they have a value.
	Along []string
	// Blank gives the value of each field that GitHub leaves out, or gives as null, until it is set.
	Blank Set
	// Scales ranks the values of each field that protects something.
	Scales map[string]Scale
	// Lacking, if set, recognizes GitHub's reason for a refusal as a limit of the plan. It returns the way out, or "".
	Lacking func(reason string) string
}

// Scale lists a field's values, from the one that protects most to the one that protects least.
type Scale []any

// SaferOn is the scale of a switch that protects when it is true.
func SaferOn() Scale { return Scale{true, false} }

// SaferOff is the scale of a switch that protects when it is false.
func SaferOff() Scale { return Scale{false, true} }

// Compare returns the change, if any, that gives live the wanted fields. It also names the wanted fields that
// GitHub does not show, which are never sent: unknown is not different.
func (r Rules) Compare(part string, want, live Set) (changes []plan.Change, hidden []string) {
	var differing []string
	shown := Set{}
	for _, path := range slices.Concat(want.Paths(), r.Along) {
		if live[path] != nil {
			shown[path] = live[path]
		} else if r.Blank.Has(path) {
			shown[path] = r.Blank[path]
		}
	}
	for _, path := range want.Paths() {
		if !shown.Has(path) {
			hidden = append(hidden, path)
		} else if !Same(shown[path], want[path]) {
			differing = append(differing, path)
		}
	}
	if len(differing) == 0 {
		return nil, hidden
	}
	isUnset := func(path string) bool { return live[path] == nil && !slices.Contains(differing, path) }
	sent := slices.DeleteFunc(r.withAlong(differing), isUnset)
	return []plan.Change{r.Update(part, shown.Only(sent...), shown.With(want).Only(sent...))}, hidden
}

// Update returns the change that sends after. A field that before lacks has no earlier value to restore.
func (r Rules) Update(part string, before, after Set) plan.Change {
	change := plan.Change{Action: plan.Update, Part: part, Before: control.JSON(before), After: control.JSON(after)}
	for _, path := range after.Paths() {
		from, to := before[path], after[path]
		if Same(from, to) {
			continue
		}
		change.Diff = append(change.Diff, plan.Difference{Path: path, Before: from, After: to})
		switch scale := r.Scales[path]; {
		case scale.rank(from) < 0 || scale.rank(to) < 0:
		case scale.rank(to) > scale.rank(from):
			change.Warnings = append(change.Warnings, fmt.Sprintf("Weakens %s, from %v to %v.", path, from, to))
			change.Risk = plan.Weakens
		default:
			change.Tightens = true
		}
	}
	return change
}

// Without returns a change from [Rules.Update] that no longer alters the stated fields. One that must be sent along with
// another gets its stated value.
func (r Rules) Without(change plan.Change, stated Set) plan.Change {
	change = change.WithoutDiff(stated.Paths()...)
	sent := r.withAlong(Differing([]plan.Change{change}))
	for _, body := range []*json.RawMessage{&change.Before, &change.After} {
		var had Set
		if json.Unmarshal(*body, &had) == nil {
			kept := had.Only(sent...)
			*body = control.JSON(kept.With(stated.Only(kept.Paths()...)))
		}
	}
	return change
}

// withAlong adds to some paths those that are sent whenever one of them is.
func (r Rules) withAlong(paths []string) []string {
	sent := slices.Clone(paths)
	for _, path := range r.Along {
		if slices.ContainsFunc(r.group(path), func(p string) bool { return slices.Contains(paths, p) }) {
			sent = append(sent, path)
		}
	}
	return sent
}

// Loosens is the [control.Looser] of a key whose values are on the scale.
func (s Scale) Loosens(before, after any) bool {
	return control.Dropped(before, after) || before != nil && s.rank(after) > s.rank(before)
}

func (s Scale) rank(value any) int {
	return slices.IndexFunc(s, func(step any) bool { return Same(step, value) })
}

func (r Rules) group(path string) []string {
	for _, group := range r.Together {
		if slices.Contains(group, path) {
			return group
		}
	}
	return []string{path}
}

// Touches reports whether any of the changes alters one of the paths.
func Touches(changes []plan.Change, paths ...string) bool {
	return slices.ContainsFunc(Differing(changes), func(path string) bool { return slices.Contains(paths, path) })
}

// Report returns one finding about the names, or none if there are none. The format's one %s takes the names.
func Report(status plan.Status, format string, names []string) []plan.Finding {
	if len(names) == 0 {
		return nil
	}
	return []plan.Finding{{Status: status, Message: fmt.Sprintf(format, strings.Join(names, ", "))}}
}

// Unsupported reports the fields that GitHub does not show although the App may see them.
func Unsupported(hidden []string) []plan.Finding {
	return Report(plan.Unsupported, "GitHub does not offer %s here. "+upgrade, hidden)
}

// Differing lists the paths that the changes alter.
func Differing(changes []plan.Change) (paths []string) {
	for _, change := range changes {
		for _, d := range change.Diff {
			paths = append(paths, d.Path)
		}
	}
	return paths
}
