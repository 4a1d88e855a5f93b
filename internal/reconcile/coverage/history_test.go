package coverage

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

func second(n int64) time.Time { return time.Unix(n, 0) }

// describeAll words intervals as "STATE@SECOND/WHO".
func describeAll(intervals []Interval) string {
	var words []string
	for i, in := range intervals {
		word := string(in.State)
		if i > 0 {
			word += fmt.Sprint("@", float64(in.From.UnixMilli())/1000)
		}
		if i > 0 && !intervals[i-1].Until.Equal(in.From) {
			word += "(after a hole)"
		}
		words = append(words, strings.TrimSuffix(word+"/"+in.Who, "/"))
	}
	return strings.Join(words, " ")
}

func TestTheJournalBecomesIntervals(t *testing.T) {
	const id = "ruleset/production"
	web := plan.Place{Repo: "web", RepoID: 7}
	selection := func(at int64, was, state store.CoverageState, origin store.Origin) store.Entry {
		return store.Entry{At: second(at), Place: plan.Place{Control: id}, Selection: &store.SelectionChange{
			Was: was, State: state, Origin: origin, Repos: []int64{7, 8},
		}}
	}
	repo := func(at int64, action store.RepoAction) store.Entry {
		return store.Entry{At: second(at), Place: web, Repos: &store.RepoChange{Action: action, CreatedAt: second(5)}}
	}
	told := func(e store.Entry, at int64) store.Entry {
		e.Cause = store.Cause{Actor: "olive", At: second(at)}
		return e
	}
	found := func(e store.Entry, since int64) store.Entry {
		e.Seq, e.Since = 99, second(since)
		return e
	}
	listed := func(at int64, repos ...store.ListedRepo) store.Entry {
		return store.Entry{At: second(at), Repos: &store.RepoChange{Action: store.RepoListed, Listed: repos, Last: true}}
	}
	begun := func(more ...store.Entry) []store.Entry {
		return append([]store.Entry{
			listed(10, store.ListedRepo{ID: 7, Name: "web", CreatedAt: second(5)}), selection(10, "", store.Covered, store.FromStart),
		}, more...)
	}
	leaves := selection(30, store.Covered, store.Unselected, store.FromRepo)
	returns := selection(30, store.Unselected, store.Covered, store.FromRepo)
	enters := selection(30, store.Absent, store.Covered, store.FromRepo)
	const start = "absent unknown@5 covered@10"
	for name, c := range map[string]struct {
		entries []store.Entry
		want    string
	}{
		"the start":        {begun(), start},
		"out and back":     {begun(told(leaves, 20), told(returns, 25)), start + " unselected@20/olive covered@25/olive"},
		"in no time":       {begun(told(leaves, 20), told(returns, 20)), start + " unselected@20/olive covered@20.001/olive"},
		"found by a sweep": {begun(found(leaves, 15)), start + " unknown@15 unselected@30"},
		"a webhook after the read": {
			begun(found(leaves, 15), told(store.Entry{Type: store.Attribution, Ref: 99}, 31)), start + " unselected@30/olive",
		},
		"never supported": {
			begun(found(selection(30, store.Covered, store.Unsupported, store.FromSupport), 1)),
			"absent unknown@5 unknown@10 unsupported@30",
		},
		"switched off": {
			begun(store.Entry{Type: store.Released, At: second(28), Place: plan.Place{Control: id}},
				selection(30, store.Covered, store.NotInForce, store.FromPolicy)), start + " off@28",
		},
		"created":          {[]store.Entry{told(repo(30, store.RepoArrived), 29), enters}, "absent covered@29/olive"},
		"created unseen":   {[]store.Entry{found(repo(30, store.RepoArrived), 2), enters}, "absent unknown@5 covered@30"},
		"moved in unseen":  {[]store.Entry{found(repo(30, store.RepoArrived), 20), enters}, "absent unknown@20 covered@30"},
		"deleted":          {begun(told(repo(30, store.RepoDeparted), 29)), start + " absent@29/olive"},
		"hidden from view": {begun(repo(30, store.RepoHidden)), start + " unknown@30"},
		"gone while unmanaged": {
			begun(store.Entry{Type: store.Released, At: second(20)}, listed(40)), start + " unknown@20 absent@40",
		},
	} {
		var h History
		for _, e := range c.entries {
			h.Take(e)
		}
		repos := slices.Collect(h.Repos())
		if got := describeAll(repos[0].Intervals(id)); got != c.want || len(repos) != 1 {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}
