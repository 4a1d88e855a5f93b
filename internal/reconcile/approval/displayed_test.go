package approval

import (
	"maps"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

func change(control string, repo int64, part, hold string) plan.Change {
	return plan.Change{Place: plan.Place{Control: control, RepoID: repo}, Action: plan.Update, Part: part, Hold: hold}
}

func planOf(changes ...plan.Change) plan.Plan { return plan.Plan{Changes: changes} }

func TestOnlyWhatWasShownInTimeIsSeen(t *testing.T) {
	asked := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	got := SeenIn([]store.DisplayedHold{
		{Control: "before", Repo: 1, Digest: "a", Since: asked.Add(-time.Second)},
		{Control: "just then", Digest: "b", Since: asked},
		{Control: "after", Digest: "c", Since: asked.Add(time.Second)},
		{Control: "cut short", Digest: "d", Since: asked.Add(-time.Second), Cut: true},
	}, asked)
	if want := (Seen{{"before", 1}: "a", {"just then", 0}: "b"}); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAPlanMustHoldExactlyWhatWasSeen(t *testing.T) {
	one, two, other := change("a", 1, "x", "large"), change("a", 2, "x", "large"), change("b", 1, "x", "large")
	renamed := one
	renamed.Repo = "new-name"
	adoption := plan.Plan{Findings: []plan.Finding{{Place: plan.Place{Control: "c"}, Status: plan.Held, Message: "adopts"}}}
	seen := SeenIn(holdsOf(planOf(one, two, other)).Display(1, Extent{}, nil).Holds, time.Time{})
	for name, c := range map[string]struct {
		plan   plan.Plan
		extent Extent
		want   bool
	}{
		"the same, in another order": {planOf(other, two, one), Extent{}, true},
		"one whole control":          {planOf(one, two), Extent{}, true},
		"a renamed repository":       {planOf(renamed, two), Extent{}, true},
		"more that is not held":      {planOf(one, two, change("a", 3, "x", "")), Extent{}, true},
		"another change":             {planOf(one, change("a", 2, "y", "large")), Extent{}, false},
		"a second change there":      {planOf(one, two, change("a", 2, "y", "large")), Extent{}, false},
		"one more repository":        {planOf(one, two, change("a", 3, "x", "large")), Extent{}, false},
		"one repository fewer":       {planOf(one), Extent{}, false},
		"an unseen adoption":         {adoption, Extent{}, false},
		"outside the repository":     {planOf(one, change("a", 2, "y", "large")), Extent{Repo: 1}, true},
		"outside the control":        {planOf(one, other), Extent{Control: "b"}, true},
	} {
		if got := seen.Matches(holdsOf(c.plan), c.extent); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestApplyOnAPullRequestMakesOnlyWhatItShowed(t *testing.T) {
	// Each change is named by its part. x and y are the rollout of a, and z waits for a reason of its own.
	x, y, z := change("a", 1, "x", "large"), change("a", 2, "y", "large"), change("a", 3, "z", "a new host")
	manual := change("b", 1, "m", "")
	manual.Mode = "manual"
	parts := func(p plan.Plan) (names string) {
		for _, c := range p.Changes {
			names += c.Part
		}
		return names
	}
	for name, c := range map[string]struct {
		texts       []plan.Plan
		shown, rest string
	}{
		"no text":                  {nil, "", "xyzm"},
		"all in one text":          {[]plan.Plan{planOf(x, y, z, manual)}, "xyzm", ""},
		"a control in each text":   {[]plan.Plan{planOf(x, y, z), planOf(manual)}, "xyzm", ""},
		"an unseen manual change":  {[]plan.Plan{planOf(x, y, z)}, "xyz", "m"},
		"the rollout alone":        {[]plan.Plan{planOf(x, y, manual)}, "xym", "z"},
		"part of the rollout":      {[]plan.Plan{planOf(x, z, manual)}, "m", "xyz"},
		"a rollout over two texts": {[]plan.Plan{planOf(x, manual), planOf(y)}, "m", "xyz"},
	} {
		var views []Seen
		for _, text := range c.texts {
			views = append(views, SeenIn(DisplayOnPull(1, text, Extent{}, nil).Holds, time.Time{}))
		}
		shown, rest := SplitOnPull(planOf(x, y, z, manual), []store.Control{{ID: "a", Hold: "large"}, {ID: "b"}}, views...)
		if parts(shown) != c.shown || parts(rest) != c.rest {
			t.Errorf("%s: got %q and %q, want %q and %q", name, parts(shown), parts(rest), c.shown, c.rest)
		}
	}
}
