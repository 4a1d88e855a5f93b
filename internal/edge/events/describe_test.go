package events

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func described(entry, origin store.Entry) Event {
	entry.Place = plan.Place{Org: "acme", Repo: "web", Control: "ruleset/main"}
	e := Event{Entry: store.NumberedEntry{Entry: entry}, Origin: origin}
	e.describe()
	return e
}

func TestEveryTypeOfEntryIsDescribed(t *testing.T) {
	files, _ := filepath.Glob("../../store/*.go")
	var types []string
	for _, file := range files {
		source, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range regexp.MustCompile(`EntryType += "(\w+)"`).FindAllStringSubmatch(string(source), -1) {
			types = append(types, match[1])
		}
	}
	if !slices.Contains(types, "outcome") {
		t.Fatal("the source was not read")
	}
	for _, name := range append(types, "from-a-newer-release") {
		e := described(store.Entry{
			Type: store.EntryType(name), Exception: &store.Exception{}, Bypass: &store.Bypass{}, Access: &store.AccessChange{},
			Repos: &store.RepoChange{}, Installation: &store.InstallationChange{},
		}, store.Entry{})
		isKnown := slices.Contains(types, name) && name != string(store.Intent)
		if strings.Contains(e.Data.Summary, "cannot describe") == isKnown || !slices.Contains(policy.EventTypes(), e.Type) {
			t.Errorf("%s: got the type %q and %q", name, e.Type, e.Data.Summary)
		}
	}
}

func TestTypesAndActions(t *testing.T) {
	now := time.Now()
	outcome := store.Entry{Type: store.Outcome, Result: store.Applied}
	intent := func(reason store.Reason) store.Entry { return store.Entry{Type: store.Intent, Reason: reason} }
	status := func(s plan.Status) store.Entry { return store.Entry{Type: store.StatusChanged, Status: s} }
	exception := func(x store.Exception) store.Entry { return store.Entry{Type: store.Excepted, Exception: &x} }
	selection := func(was, state store.CoverageState, origin store.Origin) store.Entry {
		return store.Entry{Type: store.SelectionChanged, Selection: &store.SelectionChange{Was: was, State: state, Origin: origin}}
	}
	for want, c := range map[string]struct{ entry, origin store.Entry }{
		"repair applied":       {outcome, intent(store.ForRepair)},
		"repair refused":       {store.Entry{Type: store.Outcome, Result: store.Refused}, intent(store.ForRepair)},
		"rollout applied":      {outcome, intent(store.ForApply)},
		"upkeep applied":       {outcome, intent(store.ForUpkeep)},
		"waiver applied":       {outcome, intent(store.ForWaiver)},
		"pause applied":        {outcome, intent(store.ForUndo)},
		"repair attributed":    {store.Entry{Type: store.Attribution}, intent(store.ForRepair)},
		"drift attributed":     {store.Entry{Type: store.Attribution}, status(plan.Drifted)},
		"selection attributed": {store.Entry{Type: store.Attribution}, store.Entry{Type: store.RepoChanged}},
		"drift drifted":        {entry: status(plan.Drifted)},
		"drift ok":             {entry: status(plan.OK)},
		"hold held":            {entry: status(plan.Held)},
		"waiver requested":     {entry: exception(store.Exception{})},
		"waiver approved":      {entry: exception(store.Exception{Approvers: []string{"ada"}})},
		"waiver started":       {entry: exception(store.Exception{Start: now})},
		"waiver started high":  {entry: exception(store.Exception{Start: now, Emergency: true})},
		"waiver ending":        {entry: exception(store.Exception{Start: now, EndsSoon: true})},
		"waiver ended":         {entry: exception(store.Exception{Emergency: true, ClosedAt: now})},
		"pause started high":   {entry: exception(store.Exception{Pause: true, Start: now})},
		"selection recorded":   {entry: selection("", store.Covered, store.FromStart)},
		"selection entered":    {entry: selection(store.Unselected, store.Covered, store.FromRepo)},
		"selection left":       {entry: selection(store.Covered, store.Unselected, store.FromRepo)},
		"selection unknown":    {entry: selection(store.Covered, store.CoverageUnknown, store.FromRepo)},
		"selection uncovered":  {entry: selection(store.Absent, store.Unsupported, store.FromRepo)},
		"selection publicized critical": {
			entry: store.Entry{Type: store.RepoChanged, Repos: &store.RepoChange{Action: store.RepoPublicized}},
		},
	} {
		e := described(c.entry, c.origin)
		if got := strings.TrimSpace(fmt.Sprintln(e.Type, e.Data.Action, e.Data.Severity)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if strings.Contains(e.Data.Summary, "%!") || !strings.Contains(e.Data.Summary, "`acme/web`") {
			t.Errorf("%s has the summary %q", want, e.Data.Summary)
		}
	}
}

func TestAnEventNamesWhoLeftAControlAndGivesAdviceThatFits(t *testing.T) {
	for want, change := range map[string]store.SelectionChange{
		"(`a`, `b`) left":         {State: store.Unselected, Repos: []int64{1, 2}, Names: []string{"a", "b"}},
		"(`a`, `b`, `c`, …) left": {State: store.Unselected, Repos: []int64{1, 2, 3, 4}, Names: []string{"a", "b", "c", "d"}},
		"Upgrade the org's plan":  {State: store.Unsupported},
	} {
		change.Was = store.Covered
		e := described(store.Entry{Type: store.SelectionChanged, Selection: &change}, store.Entry{})
		if text := e.Data.Summary + e.Data.Advice; !strings.Contains(text, want) {
			t.Errorf("want %q, got %q", want, text)
		}
	}
}
