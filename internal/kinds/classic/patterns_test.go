package classic

import (
	"math/rand/v2"
	"path"
	"strings"
	"testing"
)

func TestPatternsAreComparedForEveryName(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		outer, inner      string
		includes, overlap bool
	}{
		{"main", "main", true, true},
		{"main", "Main", false, true},
		{"main", "main*", false, true},
		{"main-*", "main", false, false},
		{"*", "release/*", false, false},
		{"release/*", "release/v?", true, true},
		{"release/?", "release/*", false, true},
		{"release/*", "release/**/*", false, true},
		{"release/**/*", "release/*", true, true},
		{"release/**/*", "release/**", true, true},
		{"release/*", "release/**", false, true},
		{"**/fix", "fix", true, true},
		{"v*", "v[0-9].x", true, true},
		{"v[0-9]", "v?", false, true},
		{"release/**/*", "hotfix/*", false, false},
		{"a.c", "abc", false, false},
	} {
		if got, overlap := includes(c.outer, c.inner), mayOverlap(c.outer, c.inner); got != c.includes || overlap != c.overlap {
			t.Errorf("%+v: includes is %v, and mayOverlap %v", c, got, overlap)
		}
	}
}

// fnmatch is the plain definition, by segments.
func fnmatch(pattern, name []string) bool {
	if len(pattern) == 0 || len(name) == 0 {
		return len(pattern) == len(name)
	}
	if pattern[0] == "**" && len(pattern) > 1 {
		return fnmatch(pattern[1:], name) || fnmatch(pattern, name[1:])
	}
	matches, _ := path.Match(pattern[0], name[0])
	return matches && fnmatch(pattern[1:], name[1:])
}

func TestNoBranchContradictsAComparison(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	some := func(segments ...string) (picked []string) {
		for range 1 + random.IntN(3) {
			picked = append(picked, segments[random.IntN(len(segments))])
		}
		return picked
	}
	wild := strings.Fields("a b ab * ** ? a* *b a** [ab] a?")
	for range 3000 {
		a, b := some(wild...), some(wild...)
		outer, inner := strings.Join(a, "/"), strings.Join(b, "/")
		included, overlap := includes(outer, inner), mayOverlap(outer, inner)
		for range 40 {
			name := some("a", "b", "ab", "c")
			if inOuter := fnmatch(a, name); fnmatch(b, name) && (included && !inOuter || !overlap && inOuter) {
				t.Fatalf("%s and %s: includes is %v and mayOverlap %v, but see %v", outer, inner, included, overlap, name)
			}
		}
	}
}
