package policy

import (
	"encoding/binary"
	"maps"
	"slices"
	"strings"
)

// overrideSet is a set of overrides that some organizations share, as indexes in rising order.
type overrideSet []int

func (s overrideSet) key() string { return packed(s) }

func packed(numbers []int) string {
	var key []byte
	for _, number := range numbers {
		key = binary.AppendVarint(key, int64(number))
	}
	return string(key)
}

func sortedSet(numbers []int) []int {
	slices.Sort(numbers)
	return slices.Compact(numbers)
}

// orgIndex finds the overrides of an organization. Its keys are in lower case.
type orgIndex struct {
	byName, byGlob map[string][]int
}

func (x *orgIndex) add(pattern string, override int) {
	if x.byName == nil {
		x.byName, x.byGlob = map[string][]int{}, map[string][]int{}
	}
	into := x.byName
	pattern = strings.ToLower(pattern)
	if isGlob(pattern) {
		into = x.byGlob
	}
	into[pattern] = append(into[pattern], override)
}

func (x *orgIndex) overrideSetOf(org string) overrideSet {
	found := slices.Clone(x.byName[strings.ToLower(org)])
	for glob, overrides := range x.byGlob {
		if MatchGlob(glob, org) {
			found = append(found, overrides...)
		}
	}
	return sortedSet(found)
}

// globOverrideSets returns every override set that an organization can have when only globs match it, so that none is met
// for the first time after validation. It reads all possible names at once, a character at a time: a state is the set of
// places that a name has reached in the globs. It gives up past maxGlobSteps.
func (x *orgIndex) globOverrideSets(managed []string) (sets []overrideSet, ok bool) {
	const end, anyOther = 0, 1
	var text []byte
	var starts []int
	overridesAt := map[int][]int{}
	appendGlob := func(glob string) {
		starts = append(starts, len(text))
		text = append(append(text, strings.ToLower(glob)...), end)
	}
	for _, glob := range managed {
		appendGlob(glob)
	}
	managedEnd := len(text)
	for _, glob := range slices.Sorted(maps.Keys(x.byGlob)) {
		appendGlob(glob)
		overridesAt[len(text)-1] = x.byGlob[glob]
	}

	seen, steps := map[string]bool{}, 0
	var queue [][]int
	visit := func(places []int) {
		for _, place := range places {
			for ; text[place] == '*'; place++ {
				places = append(places, place+1)
			}
		}
		steps += len(places)
		places = sortedSet(places)
		if len(places) > 0 && places[0] < managedEnd && !seen[packed(places)] {
			seen[packed(places)] = true
			queue = append(queue, places)
		}
	}
	for visit(starts); len(queue) > 0; queue = queue[1:] {
		if steps > maxGlobSteps {
			return nil, false
		}
		var overrides []int
		characters, isManaged := map[byte]bool{anyOther: true}, false
		for _, place := range queue[0] {
			characters[text[place]] = true
			isManaged = isManaged || text[place] == end && place < managedEnd
			overrides = append(overrides, overridesAt[place]...)
		}
		if isManaged {
			sets = append(sets, sortedSet(overrides))
		}
		delete(characters, end)
		for character := range characters {
			steps += len(queue[0]) + len(overrides)
			visit(advance(text, queue[0], character))
		}
	}
	return sets, true
}

func advance(text []byte, places []int, character byte) []int {
	var next []int
	for _, place := range places {
		switch text[place] {
		case '*':
			next = append(next, place)
		case '?', character:
			next = append(next, place+1)
		}
	}
	return next
}
