package stages

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Enforced is a version of a rollout that is in force in some of an org's places.
type Enforced struct {
	ID, Kind, Digest string
}

// Stand says how a rollout stands in the org, as far as its controls and the org's own states tell. The caller adds the
// states in the repositories with [Standing.Add], for each version that is returned.
func (o Org) Stand(r Rollout) (s Standing, enforced []Enforced) {
	s.Stage = r.Stage
	reach := r.ReachIn(o.Name)
	for _, c := range o.Controls {
		version := c.Latest()
		if version.Revision != r.Revision || !version.Staged && c.TrialOf == "" {
			continue
		}
		if c.TrialOf == "" {
			s.Controls, s.Left = append(s.Controls, c.ID), s.Left || c.Candidate != nil
		}
		switch {
		case c.Candidate == nil:
			enforced = append(enforced, Enforced{c.ID, c.Kind, version.Digest})
			s.Evaluates = s.Evaluates || c.TrialOf != "" && !version.Removed && version.Share.IsAll()
			state := o.States[c.ID]
			if state.Version != version.Digest && state.Plan.Status() != plan.Unsupported {
				s.lags(c.ID + " has yet to be put in line")
			}
			s.Add(state, version.Digest)
		case c.Hold != "":
			s.lags(c.ID + " is held until `apply`")
		case c.Staging == nil && (reach.Whole || !o.awaitsOthers(c)):
			s.lags(c.ID + " has yet to be planned")
		case c.Staging == nil:
		case o.planned(c) == nil && !o.awaitsOthers(c):
			s.lags(c.ID + " has yet to be planned")
		default:
			s.CannotEvaluate = s.CannotEvaluate || c.Staging.CannotEvaluate
			if len(c.Staging.Share.Parts) > 0 {
				enforced = append(enforced, Enforced{c.ID, c.Kind, version.Digest})
			}
		}
	}
	return s, enforced
}

// awaitsOthers reports a candidate that cannot be planned, perhaps because it names something that another staged version
// makes. If it delayed the stage, that one would never come.
func (o Org) awaitsOthers(c store.Control) bool {
	inOrg := o.States[c.ID].Candidate
	isUnreadable := c.Unreadable || inOrg != nil && rollout.IsUnreadable(inOrg)
	return isUnreadable && slices.ContainsFunc(o.Controls, func(other store.Control) bool {
		return other.Staging != nil && other.ID != c.ID
	})
}

func (s *Standing) lags(why string) { s.Lag = cmp.Or(s.Lag, why) }

// Add takes note of one place's state, if the version with a digest is enforced there.
func (s *Standing) Add(state store.State, digest string) {
	if state.Version != digest {
		return
	}
	what := state.Control
	if repo := state.Plan.FirstPlace().Repo; repo != "" {
		what += " in " + repo
	}
	if hasDueChange(state.Plan) || state.Unread && state.Plan.Status() != plan.Unsupported {
		s.lags(what + " is not in line")
	}
	for _, key := range slices.Sorted(maps.Keys(state.Retries)) {
		// A first refusal may only mean that a repository has just been deleted or archived.
		if retry := state.Retries[key]; retry.Status == plan.Drifted && retry.Count > 1 {
			s.Refusal = cmp.Or(s.Refusal, fmt.Sprintf("%s could not be written: %s", what, retry.Message))
		}
	}
}

// hasDueChange leaves out a change with a hold of its own, which would wait for `apply` without any rollout too.
func hasDueChange(p plan.Plan) bool {
	return slices.ContainsFunc(p.Changes, func(c plan.Change) bool { return c.Hold == "" })
}

// RuleNames returns the names on GitHub of those of some versions that can fail a push.
func (o Org) RuleNames(enforced []Enforced) (names []string) {
	for _, e := range enforced {
		if _, failsPushes := control.As[control.Stager](o.Kinds.Kind(e.Kind)); failsPushes {
			_, name, _ := strings.Cut(e.ID, "/")
			names = append(names, name)
		}
	}
	return names
}
