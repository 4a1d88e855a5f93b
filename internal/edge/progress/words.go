package progress

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/policy"
)

// shownNames is how many entries of a list are named.
const shownNames = 5

// adds words the places of a stage.
func adds(stage policy.Stage, withNames bool) string {
	if stage.IsEverything() {
		return "everything"
	}
	orgs, selected := "every org", "selected repositories"
	switch {
	case stage.Orgs != nil && withNames:
		orgs = prose.List(stage.Orgs, shownNames)
	case stage.Orgs != nil:
		orgs = "some orgs"
	}
	if stage.Repos.IsAll() {
		selected = "repositories"
	} else if withNames {
		selected = "repositories (" + conditions(stage.Repos) + ")"
	}
	switch {
	case stage.Evaluate:
		return "rulesets in evaluate, in " + orgs
	case stage.IsWhole():
		return "all of " + orgs
	case stage.Percent != 0:
		return fmt.Sprintf("%d%% of the %s in %s", stage.Percent, selected, orgs)
	}
	return "the " + selected + " in " + orgs
}

// conditions words a selector with the policy's own keys.
func conditions(s *policy.Selector) string {
	lists := map[string][]string{"include": s.Include, "exclude": s.Exclude, "visibility": s.Visibility, "topics": s.Topics}
	for name, values := range s.Properties {
		lists["properties."+name] = values
	}
	for name, values := range s.ExcludeProperties {
		lists["exclude_properties."+name] = values
	}
	if s.Fork != nil {
		lists["fork"] = []string{fmt.Sprint(*s.Fork)}
	}
	var parts []string
	for _, key := range slices.Sorted(maps.Keys(lists)) {
		if lists[key] != nil {
			parts = append(parts, key+": "+cmp.Or(prose.List(lists[key], shownNames), "none"))
		}
	}
	return strings.Join(parts, "; ")
}

// terms words when a stage starts, halts and ends.
func terms(stage policy.Stage) string {
	var parts []string
	if stage.Approve {
		parts = append(parts, "starts on promote")
	}
	if stage.Wait > 0 {
		parts = append(parts, "waits "+stage.Wait.String())
	}
	if stage.HaltIfBlocked != nil {
		parts = append(parts, "halts if blocked pushes exceed "+prose.Number(*stage.HaltIfBlocked))
	}
	return strings.Join(parts, ", ")
}

// reached words what the stages so far have of an org.
func reached(reach stages.Reach) string {
	switch {
	case reach.Whole:
		return "the whole org"
	case reach.Evaluate:
		return "in evaluate only"
	case reach.IsNothing():
		return "not yet"
	}
	// A larger percentage has the repositories of a smaller one.
	percent, selected := 0, false
	for _, part := range reach.Parts {
		if part.Repos.IsAll() {
			percent = max(percent, part.Percent)
		} else {
			selected = true
		}
	}
	switch {
	case percent == 0:
		return "selected repositories"
	case selected:
		return fmt.Sprintf("%d%% of the repositories, and selected ones", percent)
	}
	return fmt.Sprintf("%d%% of the repositories", percent)
}

// Title says in a few words where the rollout stands. Beyond the name of a stage it gives no details.
func (r Rollout) Title() string {
	switch r.State {
	case stages.Done:
		return "Rolled out everywhere"
	case stages.Halted:
		return "Halted at the stage " + r.Stage
	case stages.Approval:
		return "The stage " + r.Next + " waits for promote"
	case stages.Waiting:
		return "The stage " + r.Stage + " is in line, and waits " + prose.Until(r.Due)
	case stages.Rolling:
	}
	return "The stage " + r.Stage + " is under way"
}

// Advice says what a person can do about the rollout, if it needs one. Commands start with prefix.
func (r Rollout) Advice(prefix string) string {
	switch r.State { //nolint:exhaustive // The other states need nobody.
	case stages.Halted:
		return fmt.Sprintf("Mend the policy, take the change back with `%s rollback`, or go on with `%[1]s promote`.", prefix)
	case stages.Approval:
		return fmt.Sprintf("Start it with `%s promote`.", prefix)
	}
	return ""
}

// BlockedPushes words the pushes that the staged rules have failed in the org, or returns "" if there are none.
func (o Org) BlockedPushes() string {
	if o.Blocked.Pushes == 0 && o.Blocked.Incomplete == "" {
		return ""
	}
	return o.Blocked.String()
}

// Promoted says which stage a promotion has started.
func Promoted(r stages.Rollout) string {
	if r.Stage >= len(r.Stages) {
		return fmt.Sprintf("Revision %d now goes to every place that is left.", r.Revision)
	}
	return fmt.Sprintf("Revision %d: the stage %s has started.", r.Revision, r.Current().Name)
}
