package gitfs

import (
	"slices"
	"strings"
	"testing"
)

func TestSearchEndsEachLineAtItsFirstFind(t *testing.T) {
	// m merges the side branch s2, s1 into the main line b, a. Both come from the base.
	parents := map[string][]commitID{
		"m": {{"b"}, {"s2"}}, "b": {{"a"}}, "a": {{"base"}}, "s2": {{"s1"}}, "s1": {{"a"}},
	}
	for _, c := range []struct {
		finds, asked  string
		cut, complete bool
	}{
		{finds: "m", asked: "m", complete: true},
		{finds: "b s1", asked: "m b s2 s1", complete: true},
		{finds: "", asked: "m b s2 a s1", complete: true},
		{finds: "a", asked: "m b s2 a s1", cut: true, complete: true},
		{finds: "b", asked: "m b s2 s1 a", cut: true},
	} {
		var asked []string
		complete, err := History{tips: []string{"m"}, parents: parents, truncated: c.cut}.Search(func(commit string) (bool, error) {
			asked = append(asked, commit)
			return slices.Contains(strings.Fields(c.finds), commit), nil
		})
		if err != nil || complete != c.complete || strings.Join(asked, " ") != c.asked {
			t.Errorf("%+v: asked %q, complete %v, %v", c, asked, complete, err)
		}
	}
}
