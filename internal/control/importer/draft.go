// Package importer turns what another source holds into a tidy policy, and keeps account of what it leaves out.
// [Org] reads a live organization, and asks each kind for its part.
package importer

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// Object is a JSON object: GitHub's, or a control's keys.
type Object = map[string]any

// Control is one control of the policy to be.
type Control struct {
	// Section is its key in the policy.
	Section string
	Keys    Object
	// From is where it came from, and Comment is written above it.
	From    Source
	Comment string
	// orgs is set if the control, or this part of it, belongs in an override.
	orgs []string
}

// id is the same for all parts of one control.
func (c Control) id() string {
	if !c.isInList() {
		return c.Section // The key name may be one of its settings.
	}
	return c.Section + "/" + strings.ToLower(c.Name())
}

// Name returns the control's name, if it is one of a list.
func (c Control) Name() string {
	name, _ := c.Keys["name"].(string)
	return name
}

// Draft gathers the controls of a policy, and the notes on them. Its zero value is empty.
type Draft struct {
	controls []Control
	notes    map[Note]bool
	// Splits is set if a large policy is to be written in several files.
	Splits bool
}

// Result is a valid policy in report mode.
type Result struct {
	// Policy is the entry file, and Included has the files that it includes, by path.
	Policy   []byte
	Included map[string][]byte
	// Controls counts those that are not switched off.
	Controls int
	Notes    []Note
}

// Conform returns a control in canonical form. If a policy cannot hold it, Conform notes why.
func (d *Draft) Conform(section string, from Source, keys any) (Control, bool) {
	conformed, problems := policy.Conform(section, keys)
	for _, problem := range problems {
		at := from
		if problem.File != "" {
			at.File, at.Line = problem.File, problem.Line
		}
		if !problem.Warning {
			d.Note(Omitted, at, "%s", problem.Message)
		} else if conformed != nil {
			d.Note(Check, at, "%s", problem.Message)
		}
	}
	return Control{Section: section, Keys: conformed, From: from}, conformed != nil
}

// Add puts a control in the policy, without the values that are the language's defaults.
func (d *Draft) Add(c Control) {
	keys := sectionKeys(c.Section)
	c.Keys, _ = withoutDefaults(c.Keys, keys).(Object)
	switch {
	case len(c.Keys) == 0:
	case d.taken(c.Section, c.Name()):
		d.Note(Omitted, c.From, "the policy already has an entry of this name, and letter case does not tell them apart")
	case len(d.in(c.Section)) == policy.MaxControls:
		d.Note(Omitted, c.From, "a policy holds at most %s %s", prose.Number(policy.MaxControls), c.Section)
	default:
		d.controls = append(d.controls, c)
	}
}

// FreeName returns name if no control of the section has it, or else the name with a hint or a number.
func (d *Draft) FreeName(section, name, hint string) string {
	free := name
	if hint != "" && d.taken(section, free) {
		name = fmt.Sprintf("%s (%s)", prose.Cut(name, 150), prose.Cut(hint, 90))
		free = name
	}
	for n := 2; d.taken(section, free); n++ {
		free = fmt.Sprintf("%s-%d", name, n)
	}
	return free
}

func (d *Draft) taken(section, name string) bool {
	return slices.ContainsFunc(d.controls, func(c Control) bool { return c.Section == section && strings.EqualFold(c.Name(), name) })
}

func (d *Draft) in(section string) []Control {
	return slices.DeleteFunc(slices.Clone(d.controls), func(c Control) bool { return c.Section != section })
}

// Finish writes the policy for one org, under a comment, and validates it.
func (d *Draft) Finish(org, comment string) (Result, error) { return d.finish([]string{org}, comment) }

func (d *Draft) finish(orgs []string, comment string) (Result, error) {
	text, included, err := d.fit(orgs, comment)
	if err != nil {
		return Result{}, err
	}
	result := Result{Included: included, Notes: slices.SortedFunc(maps.Keys(d.notes), compareNotes)}
	result.Policy = withNotes(text, result.Notes)
	for _, parts := range Group(d.controls, Control.id) {
		if slices.ContainsFunc(parts, func(c Control) bool { return c.Keys["mode"] != string(policy.Off) }) {
			result.Controls++
		}
	}
	const name = "plumbline.yml"
	files := map[string][]byte{name: result.Policy}
	maps.Copy(files, included)
	if _, problems := policy.LoadFiles(files, name); problems.Err() != nil {
		return Result{}, fmt.Errorf("the imported policy is not valid, so nothing was written:\n%w", problems.Err())
	}
	return result, nil
}

// fit renders the policy, less its largest controls for as long as it is too large to load.
func (d *Draft) fit(orgs []string, comment string) (text []byte, included map[string][]byte, err error) {
	for {
		text, err = d.render(orgs, comment)
		excess := len(text) - policy.MaxFileBytes
		included = nil
		if d.Splits && len(text) > maxOneFile && err == nil {
			excess = len(text) - maxSplitBytes
			text, included, err = d.split(orgs, comment)
			for _, file := range included {
				excess = max(excess, len(file)-policy.MaxFileBytes)
			}
		}
		if err != nil || excess <= 0 {
			return text, included, err
		}
		d.dropLargest(excess)
	}
}

// dropLargest makes the policy about so many bytes shorter. A control goes with all its overrides, which need each other.
func (d *Draft) dropLargest(excess int) {
	sizes := map[string]int{}
	for _, c := range d.controls {
		sizes[c.id()] += len(Identity(c.Keys))
	}
	dropped := map[string]bool{}
	largestFirst := func(a, b Control) int { return sizes[b.id()] - sizes[a.id()] }
	for _, c := range slices.SortedStableFunc(slices.Values(d.controls), largestFirst) {
		if excess > 0 && !dropped[c.id()] {
			dropped[c.id()] = true
			excess -= 2 * sizes[c.id()] // indentation makes YAML the larger
		}
		if dropped[c.id()] {
			d.Note(Omitted, c.From, "with it, the policy would be larger than it may be")
		}
	}
	d.controls = slices.DeleteFunc(d.controls, func(c Control) bool { return dropped[c.id()] })
}

// Identity is equal for values that encode as the same JSON.
func Identity(value any) string {
	encoded, _ := json.Marshal(value) // plain data always encodes
	return string(encoded)
}

// Group sorts items into groups with equal keys, the largest first. Ties keep their order.
func Group[T any](items []T, key func(T) string) [][]T {
	var groups [][]T
	index := map[string]int{}
	for _, item := range items {
		k := key(item)
		if _, seen := index[k]; !seen {
			index[k], groups = len(groups), append(groups, nil)
		}
		groups[index[k]] = append(groups[index[k]], item)
	}
	slices.SortStableFunc(groups, func(a, b []T) int { return cmp.Compare(len(b), len(a)) })
	return groups
}
