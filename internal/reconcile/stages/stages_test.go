package stages_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const revision = 7

// The indexes of the stages.
const (
	labs = iota
	trial
	canary
	rest
	everything
)

var start = time.Date(2027, 1, 4, 9, 0, 0, 0, time.UTC)

// at returns a rollout whose stage has been in its state since start.
func at(stage int, state stages.State) stages.Rollout {
	const hour = policy.Duration(time.Hour)
	return stages.Rollout{Revision: revision, Stage: stage, State: state, StartedAt: start, InLineAt: start, Stages: []policy.Stage{
		{Name: "labs", Orgs: []string{"lab*"}, Wait: hour},
		{Name: "trial", Evaluate: true, Wait: hour, HaltIfBlocked: new(10)},
		{Name: "canary", Percent: 5},
		{Name: "rest", Approve: true},
	}}
}

func position(r stages.Rollout) string { return fmt.Sprint(r.Current().Name, " ", r.State) }

func TestAdvance(t *testing.T) {
	type standing = stages.Standing
	says := func(stage int, s standing) stages.Report {
		s.Stage = stage
		return stages.Report{Revision: revision, Rollouts: map[int64]standing{revision: s}}
	}
	end := start.Add(time.Hour)
	left, behind, unchanged := standing{Left: true}, stages.Report{Revision: revision - 1}, stages.Report{Revision: revision}
	tries := func(blocked int, counted time.Time) stages.Report {
		return says(trial, standing{Left: true, Evaluates: true, Blocked: blocked, CountedAt: counted})
	}
	cannot := says(trial, standing{Left: true, CannotEvaluate: true, CountedAt: end})
	for name, c := range map[string]struct {
		from       stages.Rollout
		labs, acme stages.Report
		now        time.Time
		want, text string
	}{
		"in line":            {at(labs, stages.Rolling), says(labs, standing{}), says(labs, left), start, "labs waiting", "10:00"},
		"lagging":            {at(labs, stages.Rolling), says(labs, standing{Lag: "x"}), unchanged, end, "labs rolling", "In labs, x"},
		"its org is behind":  {at(labs, stages.Rolling), behind, says(labs, left), end, "labs rolling", ""},
		"another is behind":  {at(labs, stages.Rolling), says(labs, standing{}), behind, start, "labs waiting", ""},
		"another is held":    {at(labs, stages.Rolling), unchanged, says(labs, standing{Lag: "x"}), start, "labs waiting", ""},
		"an earlier stage's": {at(canary, stages.Rolling), unchanged, says(trial, left), end, "canary rolling", ""},
		"refused":            {at(labs, stages.Rolling), says(labs, standing{Refusal: "no"}), behind, end, "labs halted", "labs, no"},
		"a halt lasts":       {at(labs, stages.Halted), says(labs, standing{}), says(labs, left), end, "labs halted", ""},
		"nearly over":        {at(labs, stages.Waiting), unchanged, says(labs, left), end.Add(-1), "labs waiting", ""},
		"over":               {at(labs, stages.Waiting), unchanged, says(labs, left), end, "trial rolling", ""},
		"no place is left":   {at(labs, stages.Waiting), says(labs, standing{}), unchanged, end, "everything done", ""},
		"one may be left":    {at(labs, stages.Waiting), says(labs, standing{}), behind, end, "trial rolling", ""},
		"at the limit":       {at(trial, stages.Waiting), tries(5, end), tries(5, end), end, "canary rolling", ""},
		"over the limit":     {at(trial, stages.Waiting), tries(5, end), tries(6, end), end, "trial halted", "failed 11"},
		"not counted since":  {at(trial, stages.Waiting), tries(0, end), tries(0, start), end, "trial waiting", ""},
		"none can evaluate":  {at(trial, stages.Rolling), unchanged, cannot, start, "canary rolling", "Passed over in acme"},
		"one can evaluate":   {at(trial, stages.Rolling), tries(0, start), cannot, start, "trial waiting", "Passed over in acme"},
		"nothing to try":     {at(trial, stages.Rolling), unchanged, says(trial, left), start, "canary rolling", "Passed over:"},
		"approval":           {at(canary, stages.Rolling), unchanged, says(canary, left), end, "canary approval", "rest waits"},
		"the last stage":     {at(rest, stages.Rolling), unchanged, says(rest, standing{}), start, "everything done", ""},
		"superseded":         {at(canary, stages.Halted), unchanged, unchanged, start, "dropped", ""},
	} {
		r, got := c.from, "dropped"
		if r.Advance(map[string]stages.Report{"labs": c.labs, "acme": c.acme}, c.now) {
			got = position(r)
		}
		if text := r.Summary() + r.Notes["trial"]; got != c.want || !strings.Contains(text, c.text) {
			t.Errorf("%s: got %s (%s), want %s (%s)", name, got, text, c.want, c.text)
		}
	}
}

func TestPromote(t *testing.T) {
	approved := stages.Begin(revision, []policy.Stage{{Name: "first", Percent: 1, Approve: true}}, start)
	for _, c := range []struct {
		from  stages.Rollout
		all   bool
		moves bool
		want  string
	}{
		{approved, false, true, "first rolling"},
		{at(labs, stages.Rolling), false, true, "trial rolling"},
		{at(trial, stages.Halted), false, true, "canary rolling"},
		{at(canary, stages.Approval), false, true, "rest rolling"},
		{at(labs, stages.Waiting), true, true, "everything rolling"},
		{at(rest, stages.Rolling), false, false, "rest rolling"},
		{at(everything, stages.Done), true, false, "everything done"},
	} {
		r := c.from
		if moved := r.Promote(c.all, "dana", start); moved != c.moves || position(r) != c.want {
			t.Errorf("from %s: got %s (%t), want %s", position(c.from), position(r), moved, c.want)
		}
	}
}

func TestFollow(t *testing.T) {
	for want, newer := range map[string][]policy.Stage{
		"everything rolling, then everything": nil,
		"canary waiting, then half":           {{Name: "canary", Percent: 5}, {Name: "half", Percent: 50}},
		"canary waiting, then rest":           {{Name: "other"}},
	} {
		r := at(canary, stages.Waiting)
		r.Follow(newer, start)
		if got := position(r) + ", then " + r.Next().Name; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestStagesAddUp(t *testing.T) {
	for stage, want := range map[int]stages.Reach{
		-1: {}, labs: {}, trial: {Evaluate: true}, canary: {Parts: []control.SharePart{{Percent: 5}}},
		rest: {Whole: true}, everything: {Whole: true},
	} {
		r := at(stage, stages.Rolling)
		if got := r.ReachIn("acme"); !reflect.DeepEqual(got, want) || r.ReachIn("labs").Whole != (stage >= labs) {
			t.Errorf("stage %d has %+v of acme, and %+v of labs", stage, got, r.ReachIn("labs"))
		}
	}
}

func TestALargerPercentageKeepsTheRepositoriesOfASmallerOne(t *testing.T) {
	has := func(percent int, id int64) bool {
		in, _ := control.Share{Parts: []control.SharePart{{Percent: percent}}}.Has(control.Repo{ID: id})
		return in
	}
	var count int
	for id := int64(5000); id < 6000; id++ {
		if has(5, id) {
			count++
		}
		if has(5, id) && !has(6, id) || !has(100, id) {
			t.Errorf("repository %d is lost", id)
		}
	}
	if count < 47 || count > 53 {
		t.Errorf("5 percent of 1,000 repositories are %d", count)
	}
}

func TestAdmit(t *testing.T) {
	for name, c := range map[string]struct {
		staged, revokes bool
		kind            control.Descriptor
		want            string
	}{
		"without stages":         {want: "accepted"},
		"staged":                 {staged: true, want: "waits"},
		"deleted when it leaves": {staged: true, kind: control.Descriptor{Deletes: true}, want: "waits, absent before"},
		"takes access away":      {staged: true, revokes: true, want: "accepted"},
		"revokes credentials":    {staged: true, kind: control.Descriptor{Revokes: true}, want: "accepted"},
	} {
		admitted := store.Control{Candidate: &store.Version{Mode: policy.Enforce, Staged: c.staged}, Hold: "too large"}
		stages.Admit(&admitted, c.kind, c.revokes)
		got := "accepted"
		if admitted.Staging != nil && admitted.Candidate != nil {
			got = "waits"
		}
		if admitted.Accepted != nil && admitted.Accepted.Removed {
			got += ", absent before"
		}
		if got != c.want || admitted.Hold != "" {
			t.Errorf("%s: got %s with the hold %q, want %s", name, got, admitted.Hold, c.want)
		}
	}
}

func TestWhatAPlaceMeansForItsStage(t *testing.T) {
	due := store.Assessment{Version: "new", Plan: plan.Plan{Changes: []plan.Change{{}}}}
	held := store.Assessment{Version: "new", Plan: plan.Plan{Changes: []plan.Change{{Hold: "it left"}}}}
	refused := func(count int, status plan.Status) map[string]store.Retry {
		return map[string]store.Retry{"change": {Count: count, Status: status}}
	}
	for name, c := range map[string]struct {
		state       store.State
		lags, halts bool
	}{
		"in line":           {state: store.State{Assessment: store.Assessment{Version: "new"}}},
		"not reached":       {state: store.State{Assessment: store.Assessment{Version: "old", Plan: due.Plan}}},
		"held by itself":    {state: store.State{Assessment: held}},
		"unread":            {state: store.State{Assessment: store.Assessment{Version: "new", Unread: true}}, lags: true},
		"refused once":      {state: store.State{Assessment: due, Retries: refused(1, plan.Drifted)}, lags: true},
		"refused again":     {state: store.State{Assessment: due, Retries: refused(2, plan.Drifted)}, lags: true, halts: true},
		"the plan lacks it": {state: store.State{Assessment: store.Assessment{Version: "new"}, Retries: refused(2, plan.Unsupported)}},
	} {
		var s stages.Standing
		s.Add(c.state, "new")
		if (s.Lag != "") != c.lags || (s.Refusal != "") != c.halts {
			t.Errorf("%s: got %+v", name, s)
		}
	}
}
