package gate

import (
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// NewerVersion is what the gate knows of a control's candidate when it decides on a repair to the accepted version.
// GitHub may already match the candidate, as it does after an older backup of the store has been restored.
type NewerVersion struct {
	// Match is how the place compares with the candidate, and Changes are what the candidate would do here. Both are empty
	// if there is no candidate.
	Match   store.Match
	Changes []plan.Change
	// Held is set once the candidate waits for `apply`, or for a stage. Before that its impact is being measured, and it
	// may be accepted soon.
	Held bool
	// Unwatched is set if the place may have changed while this server was not running.
	Unwatched bool
}

// Forbids reports whether a repair must not be made, because it might take the place from the candidate back to the
// older version.
func (n NewerVersion) Forbids(repair plan.Change) bool {
	if n.Match == "" || repair.Lifts || !repair.IsVisible() {
		return false
	}
	risky := repair.Risk != plan.Neutral
	switch {
	case n.Match == store.Differs:
		return risky && !repair.Tightens && !n.alsoMakes(repair)
	case risky:
		return true
	case n.Match == store.MatchUnknown || !n.Unwatched:
		return false
	case !n.Held:
		return true
	}
	// Making a held change by hand must not get it past its hold, so what it took away is always put back.
	return n.Match == store.Equal && !repair.Tightens
}

// WantsHalf reports a repair that both adds protection and takes some away, of which only the first should be made.
func (n NewerVersion) WantsHalf(repair plan.Change) bool {
	return n.Match != "" && repair.Risk == plan.Weakens && repair.Tightens && !repair.Lifts && !n.alsoMakes(repair)
}

// alsoMakes reports whether the candidate would make every difference that a repair makes.
func (n NewerVersion) alsoMakes(repair plan.Change) bool {
	made := map[string]bool{}
	for _, change := range n.Changes {
		for _, difference := range change.Diff {
			made[change.Resource+difference.String()] = true
		}
	}
	return !slices.ContainsFunc(repair.Diff, func(d plan.Difference) bool { return !made[repair.Resource+d.String()] })
}

// backwards returns the decision on a repair that [NewerVersion.Forbids].
func (g Gate) backwards() Decision {
	if g.Newer.Match != store.MatchUnknown {
		return Decision{Status: plan.OK, Message: "A newer version of this control waits, so this is not put back to the older one."}
	}
	return Decision{Status: plan.Drifted, AgainAt: g.RecheckNewerAt(),
		Message: "This repair takes something away, so it waits until the newest policy has been read."}
}

// RecheckNewerAt returns when to look again whether the newest policy has been read. The wait grows with the drift's age.
func (g Gate) RecheckNewerAt() time.Time {
	return g.Now.Add(min(max(g.Now.Sub(g.State.Since), time.Second), time.Minute))
}
