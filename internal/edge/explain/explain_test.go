package explain

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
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

func TestOnlyWhatWasReadTwiceCanHaveChanged(t *testing.T) {
	in := func(tier string) control.Repo {
		return control.Repo{ID: 1, Properties: map[string][]string{"tier": {tier}}}
	}
	unread := control.Repo{ID: 1}
	for name, c := range map[string]struct {
		stored, current control.Repo
		want            bool
	}{
		"another tier": {in("a"), in("b"), true}, "the same tier": {in("a"), in("a"), false},
		"no properties before": {unread, in("a"), false}, "no properties now": {in("a"), unread, false},
		"not stored": {control.Repo{}, in("a"), false},
	} {
		if got := hasChanged(c.stored, c.current); got != c.want {
			t.Errorf("%s: got %v", name, got)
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
