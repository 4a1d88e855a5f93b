package drift

import (
	"reflect"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

var (
	inLineAt = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	editedAt = inLineAt.Add(time.Hour)
	foundAt  = editedAt.Add(time.Minute)

	edit   = store.Cause{Actor: "ada", Event: "repository", At: editedAt}
	repair = plan.Change{Action: plan.Update, Resource: "7", Diff: []plan.Difference{{Path: "has_wiki"}}}
)

// inLine returns the state of a repository that was as the policy wants it.
func inLine() store.State {
	return store.State{Repo: 1, Assessment: store.Assessment{Version: "v1"}, InLineHash: "before", WasOK: true, InLineAt: inLineAt}
}

func editOf(fields string) store.Cause {
	cause := edit
	cause.Fields = fields
	return cause
}

func TestWhoIsBlamedForDriftAndSinceWhen(t *testing.T) {
	late := edit
	late.Late = true
	for name, c := range map[string]struct {
		trigger         Trigger
		newRepo, blamed bool
	}{
		"a poll":                    {},
		"an event on the resource":  {trigger: Trigger{Cause: edit, Resource: "7"}, blamed: true},
		"an event on another":       {trigger: Trigger{Cause: edit, Resource: "8"}},
		"a late event":              {trigger: Trigger{Cause: late, Resource: "7"}},
		"an edit of the field":      {trigger: Trigger{Cause: editOf("topics has_wiki"), EditsRepo: true}, blamed: true},
		"an edit of another":        {trigger: Trigger{Cause: editOf("topics"), EditsRepo: true}},
		"a field of the same name":  {trigger: Trigger{Cause: editOf("has_wiki")}},
		"the repository's creation": {trigger: Trigger{Cause: edit}, newRepo: true, blamed: true},
	} {
		tracker := Track(inLine())
		if c.newRepo {
			tracker = Track(store.State{Repo: 1})
		}
		cause, since := store.Cause{}, foundAt
		if c.blamed {
			cause, since = c.trigger.Cause, editedAt
		}
		result := control.RawResult{Changes: []plan.Change{repair}, Observed: "after"}
		tracker.Observe(result, c.trigger, foundAt)
		// A later poll that finds the same drift must change neither.
		tracker.Observe(result, Trigger{}, foundAt.Add(time.Hour))
		if tracker.Cause != cause || !tracker.Since.Equal(since) {
			t.Errorf("%s: got %+v since %v", name, tracker.Cause, tracker.Since)
		}
	}
}

func TestUpkeepIsNotDrift(t *testing.T) {
	changes, drifted := []plan.Change{repair}, []plan.Finding{{Status: plan.Drifted}}
	for name, c := range map[string]struct {
		result        control.RawResult
		upkeep, drift bool
		fingerprint   string
	}{
		"nothing to change":       {control.RawResult{Observed: "after"}, false, false, "after"},
		"GitHub shows the same":   {control.RawResult{Observed: "before", Changes: changes}, true, false, "before"},
		"GitHub shows an edit":    {control.RawResult{Observed: "after", Changes: changes}, false, true, "before"},
		"what no write can reach": {control.RawResult{Observed: "after", Findings: drifted}, false, true, "after"},
	} {
		tracker := Track(inLine())
		tracker.Observe(c.result, Trigger{}, foundAt)
		if tracker.Upkeep != c.upkeep || tracker.Since.IsZero() == c.drift || tracker.InLineHash != c.fingerprint {
			t.Errorf("%s: upkeep is %v, since %v, with the fingerprint %q", name, tracker.Upkeep, tracker.Since, tracker.InLineHash)
		}
	}
}

func TestTheReasonForAWrite(t *testing.T) {
	hint := &store.AttributionHint{InLineAt: inLineAt, Resource: "7", Fields: []string{"has_wiki"}}
	for name, c := range map[string]struct {
		cause                store.Cause
		approver             string
		isNew, upkeep, lifts bool
		want                 store.Entry
	}{
		"a new version":        {isNew: true, want: store.Entry{Reason: store.ForRollout, Since: foundAt}},
		"a known edit":         {cause: edit, want: store.Entry{Reason: store.ForRepair, Cause: edit, Since: foundAt}},
		"an unknown edit":      {want: store.Entry{Reason: store.ForRepair, Since: foundAt, Hint: hint}},
		"another field's edit": {cause: editOf("topics"), want: store.Entry{Reason: store.ForRepair, Since: foundAt, Hint: hint}},
		"upkeep blames nobody": {cause: edit, upkeep: true, want: store.Entry{Reason: store.ForUpkeep}},
		"approved upkeep":      {approver: "bo", upkeep: true, want: store.Entry{Reason: store.ForApply, By: "bo", Since: foundAt}},
		"an approved lift":     {approver: "bo", lifts: true, want: store.Entry{Reason: store.ForWaiver, By: "bo", Since: foundAt}},
	} {
		tracker, change := Track(inLine()), repair
		tracker.Cause, tracker.Since, tracker.WasOK, tracker.Upkeep, change.Lifts = c.cause, foundAt, !c.isNew, c.upkeep, c.lifts
		if got := tracker.Intent(change, c.approver); !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestWhichStatusIsJournaled(t *testing.T) {
	left := func(status plan.Status, message string) plan.Plan {
		return plan.Plan{Findings: []plan.Finding{{Status: status, Message: message}}}
	}
	for name, c := range map[string]struct {
		before, status    plan.Status
		message           string
		postponed, isNews bool
		after             plan.Status
	}{
		"repaired at once":       {status: plan.OK},
		"drift that stands":      {status: plan.Drifted, isNews: true, after: plan.Drifted},
		"left for the next pass": {status: plan.Drifted, postponed: true},
		"drift that is known":    {before: plan.Drifted, status: plan.Drifted, after: plan.Drifted},
		"back in line":           {before: plan.Drifted, status: plan.OK, isNews: true},
		"the same hold":          {before: plan.Held, status: plan.Held, message: "first", after: plan.Held},
		"a second hold":          {before: plan.Held, status: plan.Held, message: "second", isNews: true, after: plan.Held},
	} {
		state := inLine()
		state.Journaled, state.Plan, state.Cause, state.Since = c.before, left(c.before, "first"), edit, editedAt
		tracker := Track(state)
		entry, isNews := tracker.Conclude(left(c.status, c.message), c.postponed, foundAt)
		if isNews != c.isNews || tracker.Journaled != c.after || entry.Status != c.status || entry.Message != c.message {
			t.Errorf("%s: news is %v, with %q journaled and the entry %+v", name, isNews, tracker.Journaled, entry)
		}
		if c.status == plan.Drifted && (entry.Cause != edit || !entry.Since.Equal(editedAt)) {
			t.Errorf("%s: the entry must say who and when: %+v", name, entry)
		}
		ended := tracker.Since.IsZero() && tracker.Cause == store.Cause{} && tracker.InLineAt.Equal(foundAt)
		if ended != (c.status == plan.OK) {
			t.Errorf("%s: the drift must end exactly when the place is in line: %+v", name, tracker.State)
		}
	}
}

func TestAChangeThatHasWaitedForItsTurnIsNoRepair(t *testing.T) {
	tracker := Track(store.State{Repo: 1, Assessment: store.Assessment{Version: "v1"}, Retries: map[string]store.Retry{"a": {}}})
	tracker.Conclude(plan.Plan{Findings: []plan.Finding{{Status: plan.Pending}}}, false, foundAt)
	if reason := tracker.Intent(repair, "").Reason; reason != store.ForRollout {
		t.Errorf("the reason is %s", reason)
	}
}

func TestAnotherFieldThatDriftsIsNews(t *testing.T) {
	drifted := func(paths ...string) plan.Plan {
		change := plan.Change{Action: plan.Update}
		for _, path := range paths {
			change.Diff = append(change.Diff, plan.Difference{Path: path})
		}
		return plan.Plan{Changes: []plan.Change{change}, Findings: []plan.Finding{{Status: plan.Drifted, Restates: true}}}
	}
	for name, c := range map[string]struct {
		journaled plan.Status
		version   string
		want      []string
	}{
		"the first drift":     {"", "v1", []string{"has_wiki", "visibility"}},
		"further drift":       {plan.Drifted, "v1", []string{"visibility"}},
		"under a new version": {plan.Drifted, "v2", nil},
	} {
		state := inLine()
		state.Journaled, state.Plan = c.journaled, drifted("has_wiki")
		tracker := Track(state)
		tracker.Version = c.version
		entry, isNews := tracker.Conclude(drifted("has_wiki", "visibility"), false, foundAt)
		if isNews != (c.want != nil) || !reflect.DeepEqual(entry.Differs, c.want) {
			t.Errorf("%s: news is %t, with %+v", name, isNews, entry)
		}
	}
}

func TestANewFindingIsNewsEvenWhereThereWasDrift(t *testing.T) {
	finding := func(message, link string) plan.Finding {
		return plan.Finding{Status: plan.Drifted, Message: message, Link: link}
	}
	first, second := finding("App a is not allowed", "/1"), finding("App b is not allowed", "/2")
	sameLink := finding("App b is not allowed", "/1")
	for name, c := range map[string]struct{ now, want []plan.Finding }{
		"the same":           {[]plan.Finding{first}, nil},
		"one more":           {[]plan.Finding{first, second}, []plan.Finding{second}},
		"one more, one link": {[]plan.Finding{first, sameLink}, []plan.Finding{sameLink}},
		"another":            {[]plan.Finding{second}, []plan.Finding{second}},
		"reworded":           {[]plan.Finding{finding("App a is still not allowed", "/1")}, nil},
	} {
		state := inLine()
		state.Journaled, state.Plan = plan.Drifted, plan.Plan{Findings: []plan.Finding{first}}
		tracker := Track(state)
		entry, isNews := tracker.Conclude(plan.Plan{Findings: c.now}, false, foundAt)
		if isNews != (c.want != nil) || !reflect.DeepEqual(entry.Findings, c.want) || isNews && entry.Type != store.Found {
			t.Errorf("%s: news is %t, with %+v", name, isNews, entry)
		}
	}
}
