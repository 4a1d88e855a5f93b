package control

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// Looser reports whether a key of a spec asks for less than it did. A value is as JSON gives it, and nil if not stated.
type Looser func(before, after any) bool

// Relaxed warns of the keys in which a spec asks for less, or of fewer repositories. That needs no write, so no plan shows it.
//
// rules has the kind's own keys, by dotted path; "a.*" stands for all below a. Any other key asks for less if it is dropped.
func Relaxed[S any](before, after S, rules map[string]Looser) []string {
	had, has := leavesOf(before), leavesOf(after)
	all := maps.Clone(had)
	maps.Copy(all, has)
	// A spec groups some keys that the policy has at the top of the control.
	ungroup := strings.NewReplacer("settings.", "", "read_only.", "", "definition.", "")
	var keys []string
	for _, key := range slices.Sorted(maps.Keys(all)) {
		if ruleFor(key, rules)(had[key], has[key]) {
			keys = append(keys, "`"+ungroup.Replace(key)+"`")
		}
	}
	if len(keys) == 0 {
		return nil
	}
	return []string{"May weaken protection: it asks for less, or for something else, in " + prose.List(keys, 5) + "."}
}

func ruleFor(key string, rules map[string]Looser) Looser {
	top, _, _ := strings.Cut(key, ".")
	switch {
	case rules[key] != nil:
		return rules[key]
	case rules[top+".*"] != nil:
		return rules[top+".*"]
	case strings.HasPrefix(key, "repos.exclude"):
		return Grows
	case key == "repos.fork":
		return func(before, after any) bool { return after != nil && after != before }
	case top == "repos":
		return Narrows
	}
	return Dropped
}

// Dropped is the rule for a key that is no longer checked once it is left out.
func Dropped(before, after any) bool { return before != nil && after == nil }

// Changed is the rule for a key of which no two values can be compared.
func Changed(before, after any) bool {
	return before != nil && !reflect.DeepEqual(before, after)
}

// Grows is the rule for a list of exceptions.
func Grows(before, after any) bool {
	had, _ := before.([]any)
	has, _ := after.([]any)
	return slices.ContainsFunc(has, func(item any) bool {
		return !slices.ContainsFunc(had, func(old any) bool { return reflect.DeepEqual(old, item) })
	})
}

// Shrinks is the rule for a list of what is required or denied.
func Shrinks(before, after any) bool { return Grows(after, before) }

// Narrows is the rule for a list of what is checked, where no list means everything.
func Narrows(before, after any) bool {
	return after != nil && (before == nil || Shrinks(before, after))
}

// Widens is the rule for a list of what is allowed, where no list means anything.
func Widens(before, after any) bool { return before != nil && (after == nil || Grows(before, after)) }

// leavesOf returns the values of a JSON object by dotted path. A list is one value.
func leavesOf[S any](spec S) map[string]any {
	leaves := map[string]any{}
	var add func(prefix string, object map[string]any)
	add = func(prefix string, object map[string]any) {
		for key, value := range object {
			switch value := value.(type) {
			case map[string]any:
				add(prefix+key+".", value)
			case nil:
				leaves[prefix+key] = struct{}{} // A stated null is a value, and differs from a key that is left out.
			default:
				leaves[prefix+key] = value
			}
		}
	}
	var object map[string]any
	_ = json.Unmarshal(JSON(spec), &object) // A spec that is no object has no keys to compare.
	add("", object)
	return leaves
}
