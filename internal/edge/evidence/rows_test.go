package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// The tests' journals are of one ruleset, in an org with the repositories web and api. Times are in seconds.
const (
	main     = "ruleset/main"
	inOrg    = 0
	web, api = 1, 2
)

var repoNames = []string{"", "web", "api", "new"}

func second(n int64) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.Unix(n, 0).UTC()
}

func entry(at, repo int64, e store.Entry) store.Entry {
	e.At, e.Seq, e.Place = second(at), at, plan.Place{Control: main, RepoID: repo, Repo: repoNames[repo]}
	return e
}

func ofOrg(at int64, e store.Entry) store.Entry {
	e.At = second(at)
	return e
}

func accepted(at, revision int64, mode policy.Mode, enforcement string) store.Entry {
	return entry(at, inOrg, store.Entry{Type: store.Accepted, Revision: revision, Version: &store.Version{
		Revision: revision, Mode: mode, Digest: fmt.Sprint(revision), Spec: control.JSON(policy.Ruleset{Enforcement: enforcement}),
	}})
}

func enforced(at, revision int64) store.Entry {
	return accepted(at, revision, policy.Enforce, "active")
}

func as(kind store.EntryType, removed bool, e store.Entry) store.Entry {
	e.Type, e.Version.Removed = kind, removed
	return e
}

func status(at, repo int64, status plan.Status) store.Entry {
	return entry(at, repo, store.Entry{Type: store.StatusChanged, Status: status, InLineAt: second(at)})
}

// found is a drift that no event told of, in a place that was last seen in line at some time.
func found(at, repo, inLineAt int64) store.Entry {
	e := status(at, repo, plan.Drifted)
	e.InLineAt = second(inLineAt)
	return e
}

func arrives(at int64) []store.Entry {
	return []store.Entry{moved(at, 3, store.RepoArrived), selected(at, store.Absent, store.Covered, store.FromRepo, 3)}
}

func intent(at, repo int64, e store.Entry) store.Entry {
	e.Type, e.Change, e.Reason = store.Intent, &plan.Change{Action: plan.Update}, cmp.Or(e.Reason, store.ForRollout)
	return entry(at, repo, e)
}

// outcome is that of the intent a second before.
func outcome(at, repo int64, result store.Result) store.Entry {
	return entry(at, repo, store.Entry{Type: store.Outcome, Ref: at - 1, Result: result})
}

func excepted(at, repo int64, x store.Exception) store.Entry {
	x.ID, x.Repo, x.Asker = 1, repo, "ann"
	if !x.Pause {
		x.Control = main
	}
	return entry(at, repo, store.Entry{Type: store.Excepted, Exception: &x})
}

func selected(at int64, was, state store.CoverageState, origin store.Origin, repos ...int64) store.Entry {
	e := store.Entry{Type: store.SelectionChanged, Selection: &store.SelectionChange{Was: was, State: state, Origin: origin}}
	e.Selection.Repos, e.Message = repos, "tier changed"
	return entry(at, inOrg, e)
}

func moved(at, repo int64, action store.RepoAction) store.Entry {
	e := entry(at, repo, store.Entry{Type: store.RepoChanged, Repos: &store.RepoChange{Action: action}})
	e.Control = ""
	return e
}

// begun is a journal in which the ruleset came into force at 10, and was written at 13.
func begun(more ...store.Entry) []store.Entry {
	listed := &store.RepoChange{Action: store.RepoListed, Last: true}
	listed.Listed = []store.ListedRepo{{ID: web, Name: "web"}, {ID: api, Name: "api"}}
	return append([]store.Entry{
		enforced(10, 1), ofOrg(11, store.Entry{Type: store.RepoChanged, Repos: listed}),
		selected(11, "", store.Covered, store.FromStart, web, api), intent(12, inOrg, store.Entry{}), outcome(13, inOrg, store.Applied),
	}, more...)
}

func emptyStore(t *testing.T) *store.Store {
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

// judge returns the report on a journal, up to the second 100.
func judge(t *testing.T, db *store.Store, since int64, journal []store.Entry, faults ...string) Report {
	t.Helper()
	request := &Request{Kinds: kinds.All(kinds.Options{}), Since: second(since)}
	request.Repos = func(context.Context, store.Org) ([]control.Repo, error) {
		return []control.Repo{{ID: web, Name: "web"}}, nil
	}
	org := store.Org{ID: 1, Account: store.Account{Login: "acme"}}
	o := newOrgRecord(t.Context(), request, org, Span{second(max(since, 1)), second(100)}, map[int64]time.Time{2: second(29)})
	for _, e := range journal {
		o.take(e)
	}
	part, err := o.finish(t.Context(), db.Queries, store.Chain{Faults: faults})
	if err != nil {
		t.Fatal(err)
	}
	report := Report{Orgs: []Org{part}, orgs: []*orgRecord{o}, subjects: o.subjects()}
	slices.SortFunc(report.subjects, compareSubjects)
	report.conclude()
	return report
}

// rowsOf words rows as "REPO VERDICT FROM-UNTIL/WHO ?FROM-UNTIL", where "?" marks an unknown time.
func rowsOf(report Report) string {
	var rows []string
	for row := range report.ByRepo().rows(func(*subject) bool { return true }) {
		words := []string{row.Repo, string(row.Verdict)}
		for _, gap := range slices.Concat(row.Gaps, row.Unknown) {
			word := fmt.Sprint(gap.From.Unix(), "-")
			if gap.unknown {
				word = "?" + word
			}
			if !gap.Until.IsZero() {
				word += fmt.Sprint(gap.Until.Unix())
			}
			words = append(words, strings.TrimSuffix(word+"/"+gap.Who, "/"))
		}
		rows = append(rows, strings.Join(words, " "))
	}
	return strings.Join(rows, ", ")
}

func TestNothingThatWeakensAControlPassesForProtection(t *testing.T) {
	t.Parallel()
	db := emptyStore(t)
	both := func(row string) string { return "api " + row + ", web " + row }
	onlyWeb := func(row string) string { return "web " + row + ", api protected" }
	caused := store.Cause{Actor: "mallory", At: second(28)}
	waiver := store.Exception{Start: second(30), End: second(40), Lifts: true}
	ended := waiver
	ended.ClosedAt = second(41)
	leaves := selected(30, store.Covered, store.Unselected, store.FromRepo, web)
	leaves.Cause = caused
	staged := ofOrg(30, store.Entry{Type: store.StageChanged, Revision: 2, Controls: []string{main}})
	trial := accepted(31, 2, policy.Enforce, "evaluate")
	trial.Control += control.NextSuffix
	for name, c := range map[string]struct {
		journal []store.Entry
		want    string
	}{
		"nothing": {begun(), both("protected")},
		"an edit": {begun(enforced(30, 2), intent(31, web, store.Entry{}), outcome(32, web, store.Applied)), both("protected")},
		"upkeep": {
			begun(intent(31, inOrg, store.Entry{Reason: store.ForUpkeep}), outcome(32, inOrg, store.Applied)), both("protected"),
		},
		"a drift in the org": {
			begun(intent(30, inOrg, store.Entry{Reason: store.ForRepair, Cause: caused}), outcome(31, inOrg, store.Applied)),
			both("gaps 28-31/mallory"),
		},
		"a drift that a sweep found": {
			begun(intent(30, web, store.Entry{Reason: store.ForRepair, Hint: &store.AttributionHint{InLineAt: second(22)}}),
				outcome(31, web, store.Applied)), onlyWeb("gaps 30-31 ?22-30"),
		},
		"a drift that a sweep found after the period": {
			begun(intent(130, web, store.Entry{Reason: store.ForRepair, Hint: &store.AttributionHint{InLineAt: second(90)}})),
			onlyWeb("unknown ?90-130"),
		},
		"a drift that apply found, after an edit": {
			begun(enforced(25, 2), intent(30, web, store.Entry{Reason: store.ForApply, Repairs: true}), outcome(31, web, store.Applied)),
			onlyWeb("gaps 30-31 ?10-30"),
		},
		"a finding that a poll made":  {begun(found(130, inOrg, 90)), both("unknown ?90-130")},
		"a finding at the first read": {begun(found(130, web, 0)), onlyWeb("unknown ?10-130")},
		"a second finding, without a time": {
			begun(status(15, web, plan.Drifted), status(16, web, plan.OK), found(30, web, 0)), onlyWeb("gaps 30- ?16-30"),
		},
		"made, and then added to the org's list": {
			begun(append(arrives(30),
				intent(34, inOrg, store.Entry{Reason: store.ForUpkeep, Adds: []int64{3}}), outcome(35, inOrg, store.Applied))...),
			"new gaps 30-35, " + both("protected"),
		},
		"made, and then other upkeep": {
			begun(append(arrives(30), intent(34, inOrg, store.Entry{Reason: store.ForUpkeep}), outcome(35, inOrg, store.Applied))...),
			"api protected, new protected, web protected",
		},
		"a drift that lasts":        {begun(status(15, web, plan.Drifted)), onlyWeb("gaps 15-")},
		"a drift before the period": {begun(status(15, web, plan.Drifted), status(16, web, plan.OK)), both("protected")},
		"a held change":             {begun(status(30, web, plan.Held), status(40, web, plan.OK)), onlyWeb("gaps 30-40")},
		"a held rollout":            {begun(as(store.Held, false, enforced(30, 2)), enforced(40, 2)), both("gaps 30-40")},
		"a held removal":            {begun(as(store.Held, true, enforced(30, 2))), both("protected")},
		"a held first rollout":      {[]store.Entry{as(store.Held, false, enforced(10, 1))}, "web gaps 10- ?20-"},
		"a waiver that was not approved": {
			begun(excepted(30, web, store.Exception{AskedAt: second(30)})), both("protected"),
		},
		"a waiver":                    {begun(excepted(30, web, waiver), excepted(41, web, ended)), onlyWeb("gaps 30-41/ann")},
		"a waiver that nobody closed": {begun(excepted(30, web, waiver)), onlyWeb("gaps 30-/ann")},
		"a waiver, restored late": {
			begun(excepted(30, web, waiver), status(31, inOrg, plan.Waived), excepted(41, web, ended),
				intent(50, inOrg, store.Entry{Reason: store.ForWaiver}), outcome(51, inOrg, store.Applied)), onlyWeb("gaps 30-51/ann"),
		},
		"an exception for one rule": {
			begun(excepted(30, web, store.Exception{Start: second(30), Rule: "deletion", Declared: "key"})), onlyWeb("gaps 30-"),
		},
		"a pause": {
			begun(excepted(30, inOrg, store.Exception{Pause: true, Start: second(30), End: second(40)})), both("gaps 30-40/ann"),
		},
		"evaluate, until the write": {
			begun(accepted(30, 2, policy.Enforce, "evaluate"), enforced(40, 3),
				intent(44, inOrg, store.Entry{}), outcome(45, inOrg, store.Applied)), both("gaps 30-40 40-45"),
		},
		"disabled":    {begun(accepted(30, 2, policy.Enforce, "disabled")), both("gaps 30-")},
		"report mode": {begun(accepted(30, 2, policy.Report, "active"), enforced(40, 3)), both("gaps 30-40")},
		"manual mode": {begun(accepted(30, 2, policy.Manual, "active")), both("protected")},
		"off": {
			begun(accepted(30, 2, policy.Off, "active"), selected(31, store.Covered, store.NotInForce, store.FromPolicy, web, api)),
			both("gaps 30-"),
		},
		"off from the start":        {[]store.Entry{accepted(10, 1, policy.Off, "active")}, "web gaps 10- ?20-"},
		"removed":                   {begun(as(store.Accepted, true, enforced(30, 2))), both("gaps 30-")},
		"removed before the period": {begun(as(store.Accepted, true, enforced(15, 2))), ""},
		"uninstalled":               {begun(ofOrg(30, store.Entry{Type: store.Released})), both("unknown ?30-")},
		"unwatched": {
			begun(ofOrg(140, store.Entry{Type: store.Unwatched, Since: second(30)})), both("unknown ?30-140"),
		},
		"unreadable": {begun(status(30, web, plan.Unknown), status(40, web, plan.OK)), onlyWeb("unknown ?30-40")},
		"unsupported": {
			begun(status(30, web, plan.Unsupported), selected(31, store.Covered, store.Unsupported, store.FromSupport, web)),
			onlyWeb("gaps 30-"),
		},
		"staged": {begun(staged, trial), both("gaps 29-")},
		"staged, with web first": {
			begun(staged, intent(34, web, store.Entry{Revision: 2}), outcome(35, web, store.Applied), enforced(60, 2), staged),
			"api gaps 29-60, web gaps 29-35",
		},
		"a write without an answer": {
			begun(enforced(29, 2), intent(30, web, store.Entry{}), outcome(31, web, store.Unconfirmed), status(40, web, plan.OK)),
			onlyWeb("unknown ?30-40"),
		},
		"a crash in a write": {begun(enforced(29, 2), intent(30, web, store.Entry{})), onlyWeb("unknown ?30-")},
		"out and back": {
			begun(leaves, selected(40, store.Unselected, store.Covered, store.FromRepo, web)), onlyWeb("gaps 28-40/mallory"),
		},
		"out for all of the period": {
			begun(selected(15, store.Covered, store.Unselected, store.FromRepo, web),
				selected(140, store.Unselected, store.Covered, store.FromRepo, web)), onlyWeb("gaps 15-140"),
		},
		"deleted before a drift": {
			begun(moved(25, web, store.RepoDeparted), status(30, inOrg, plan.Drifted)), "api gaps 30-, web protected",
		},
		"made after a drift, and written later": {
			begun(status(22, inOrg, plan.Drifted), status(23, inOrg, plan.OK), enforced(25, 2), moved(30, 3, store.RepoArrived),
				selected(30, store.Absent, store.Covered, store.FromRepo, 3), intent(34, 3, store.Entry{}), outcome(35, 3, store.Applied)),
			"new gaps 30-35, " + both("gaps 22-23"),
		},
		"made after the period": {
			begun(moved(130, 3, store.RepoArrived), selected(130, store.Absent, store.Covered, store.FromRepo, 3)), both("protected"),
		},
		"a journal from before the record": {[]store.Entry{enforced(10, 1)}, "web unknown ?20-"},
	} {
		if got := rowsOf(judge(t, db, 20, c.journal)); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestTheFirstRolloutCountsOnlyIfItsTimeIsAskedFor(t *testing.T) {
	t.Parallel()
	db := emptyStore(t)
	if got, want := rowsOf(judge(t, db, 5, begun())), "api gaps 11-13 ?5-11, web gaps 11-13 ?5-11"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	for row := range judge(t, db, 0, begun()).ByRepo().Repos() {
		if row.Verdict != Protected || !row.From.Equal(second(13)) {
			t.Errorf("want protection from the write on, got %+v", row)
		}
	}
	reported := begun(enforced(40, 2))
	reported[0] = accepted(10, 1, policy.Report, "active")
	if got, want := rowsOf(judge(t, db, 0, reported)), "api gaps 10-40, web gaps 10-40"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyTheFirstRolloutIsLeftOutWithoutAStart(t *testing.T) {
	t.Parallel()
	db := emptyStore(t)
	if text := judge(t, db, 0, begun()).Text; !strings.Contains(text, "ended at 1970-01-01 00:00:13") {
		t.Errorf("the summary does not say what it leaves out: %s", text)
	}
	back := selected(40, store.Unselected, store.Covered, store.FromPolicy, web)
	back.Revision = 1
	journal := begun(selected(30, store.Covered, store.Unselected, store.FromRepo, web), back)
	if got, want := rowsOf(judge(t, db, 0, journal)), "web gaps 30-40, api protected"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheSummarySaysWhatWasNotJudged(t *testing.T) {
	t.Parallel()
	report := judge(t, emptyStore(t), 20, begun())
	report.orgs[0].Selected, report.pruned, report.Since = true, true, second(20)
	report.conclude()
	for _, want := range []string{"repositories of acme that the App cannot see", "Nothing before 1970-01-01 00:00:20 is judged"} {
		if !strings.Contains(report.Text, want) {
			t.Errorf("want %q in %q", want, report.Text)
		}
	}
}

func TestANewRepositoryIsNotKnownWhileItsWorkIsQueued(t *testing.T) {
	t.Parallel()
	for name, item := range map[string]store.WorkItem{
		"itself": work.Repo(1, 3), "the org's list": work.Check(1, 0, "ruleset", ""),
		"a batch": work.ScanItem(1, work.TaskBatch, "ruleset"),
	} {
		db := emptyStore(t)
		err := db.Update(t.Context(), func(tx *store.Tx) error {
			return errors.Join(tx.PutAccount(t.Context(), 1, store.Account{}), tx.Enqueue(t.Context(), item))
		})
		if err != nil {
			t.Fatal(err)
		}
		if got, want := rowsOf(judge(t, db, 20, begun(arrives(30)...))), "new unknown ?30-, api protected, web protected"; got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestARolloutThatIsUnderWayIsNotKnown(t *testing.T) {
	t.Parallel()
	db := emptyStore(t)
	err := db.Update(t.Context(), func(tx *store.Tx) error {
		return errors.Join(tx.PutAccount(t.Context(), 1, store.Account{}), tx.Enqueue(t.Context(), work.Rollout(1, "ruleset")))
	})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := rowsOf(judge(t, db, 20, begun())), "api unknown ?10-, web unknown ?10-"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAnAlteredJournalProvesNothing(t *testing.T) {
	t.Parallel()
	db := emptyStore(t)
	for _, journal := range [][]store.Entry{begun(), nil} {
		report := judge(t, db, 20, journal, "entry 7 was removed")
		if report.Verdict != Unknown || report.RepoCounts.Protected > 0 || !strings.Contains(report.Text, "cannot be trusted") {
			t.Errorf("got %+v", report.Summary)
		}
	}
}

func TestTheSummaryNamesTheWorst(t *testing.T) {
	t.Parallel()
	leaves := selected(30, store.Covered, store.Unselected, store.FromRepo, web)
	leaves.Cause.Actor = "olive"
	report := judge(t, emptyStore(t), 20, begun(leaves, selected(40, store.Unselected, store.Covered, store.FromRepo, web)))
	const want = "1 of 2 repositories protected throughout; 1 had gaps. " +
		"acme/web was out of ruleset/main from 1970-01-01 00:00:30 to 00:00:40, tier changed by olive."
	if report.Verdict != Gaps || report.Text != want {
		t.Errorf("got %s: %s", report.Verdict, report.Text)
	}
	if got := report.Orgs[0].Controls[0].Repos; !slices.Equal(got.Covered, []string{"api"}) || len(got.Partly) != 1 {
		t.Errorf("want only api covered throughout, got %+v", got)
	}
}

func TestCoverageIsWhereAControlApplies(t *testing.T) {
	t.Parallel()
	var journal []store.Entry
	for id, spec := range map[string]string{"code_security/base": `{"name":"base"}`, "actions": `{"repos":{"include":["web"]}}`} {
		e := enforced(10, 1)
		e.Control, e.Version.Spec = id, []byte(spec)
		journal = append(journal, e)
	}
	for _, c := range judge(t, emptyStore(t), 20, journal).Orgs[0].Controls {
		// A repository that may not run Actions must not pass for an exempt one.
		if isOfOrg := c.ID == "actions"; isOfOrg != (c.Repos == nil) || !isOfOrg && c.Repos.Unknown == "" {
			t.Errorf("%s covers %+v", c.ID, c.Repos)
		}
	}
}
