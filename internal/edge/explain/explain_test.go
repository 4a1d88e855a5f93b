package explain

import (
	"strings"
	"testing"
)

func TestBranchNames(t *testing.T) {
	for _, name := range []string{"", "main", "release/1.0", "ünï#code", "a%2Fb", strings.Repeat("a", maxBranchBytes)} {
		if err := CheckBranch(name); err != nil {
			t.Errorf("%q: %v", name, err)
		}
	}
	tooLong := strings.Repeat("a", maxBranchBytes+1)
	for _, name := range []string{"a b", "release/*", "..", "a/../b", "/a", "a/", ".a", "a\n", tooLong} {
		if CheckBranch(name) == nil {
			t.Errorf("%q is taken for a branch", name)
		}
	}
}

func TestOthersTextStaysText(t *testing.T) {
	const text = "@octocat <b> \x1b[2J\n# Title"
	a := Answer{
		Branch: "main", Unknown: []string{text},
		Controls: []Control{{Control: "c", Because: text, Why: text, Ask: text, Notes: []string{text}}},
		Rules:    []Rule{{Type: "t", Origins: []Origin{{Source: "s", Ask: text}}, Settings: []Setting{{Sources: []string{text}}}}},
	}
	for _, bad := range []string{" @octocat", " <b>", "\x1b", "\n# Title"} {
		if comment := a.Markdown(60_000); strings.Contains(comment, bad) {
			t.Errorf("the comment has %q:\n%s", bad, comment)
		}
	}
	if shown := a.Text(); strings.Contains(shown, "\x1b") || strings.Contains(shown, "\n# Title") {
		t.Errorf("the terminal gets %q", shown)
	}
}

func TestALongCommentKeepsWhatIsNotKnown(t *testing.T) {
	a := Answer{Unknown: []string{"Not read."}, Controls: make([]Control, 500)}
	comment := a.Markdown(1000)
	if len(comment) > 1000 || !strings.Contains(comment, "Not read.") || !strings.HasSuffix(comment, leftOut) {
		t.Errorf("got %d bytes:\n%s", len(comment), comment)
	}
}
