package gitfs

import (
	"errors"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestMergeLines(t *testing.T) {
	lines := func(letters string) string { return strings.ReplaceAll(letters, " ", "\n") + "\n" }
	const conflict = ""
	for _, c := range []struct{ ours, theirs, want string }{
		{"A b c d e", "a b c d E", "A b c d E"},
		{"A b c d E", "a b C d e", "A b C d E"},
		{"b c d e", "a b c d e f", "b c d e f"},
		{"a B c d e", "a B c d E", "a B c d E"},
		{"a B c d e", "a X c d e", conflict},
		{"a B c d e", "a b C d e", conflict},
		{"a b c d e f", "a b c d e g", conflict},
		{"a e", "a b c x d e", conflict},
	} {
		got, err := mergeLines(lines("a b c d e"), lines(c.ours), lines(c.theirs))
		if errors.Is(err, errConflict) != (c.want == conflict) || c.want != conflict && got != lines(c.want) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestOneSideNeverConflictsWithItself(t *testing.T) {
	text := rapid.StringOfN(rapid.RuneFrom([]rune("ab\n\n")), 0, 600, -1)
	rapid.Check(t, func(t *rapid.T) {
		old, changed := text.Draw(t, "old"), text.Draw(t, "changed")
		if got, err := mergeLines(old, old, changed); got != changed || err != nil {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}
