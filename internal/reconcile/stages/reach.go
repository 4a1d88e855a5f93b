package stages

import "github.com/plumbline-app/plumbline/internal/control"

// Reach is what the stages so far have of one org.
type Reach struct {
	// Whole is set if they have the org itself, and all of its repositories.
	Whole bool
	// Otherwise Parts has some of its repositories, or else Evaluate may be set.
	Parts    []control.SharePart
	Evaluate bool
}

// IsNothing reports whether no stage has come to the org.
func (r Reach) IsNothing() bool { return !r.Whole && !r.Evaluate && len(r.Parts) == 0 }

// ReachIn adds up the stages that have started, for the org with a name.
func (r Rollout) ReachIn(org string) (reach Reach) {
	for i := range r.Stage + 1 {
		switch stage := r.stageAt(i); {
		case !stage.HasOrg(org):
		case stage.IsWhole():
			return Reach{Whole: true}
		case stage.Evaluate:
			reach.Evaluate = len(reach.Parts) == 0
		default:
			reach.Parts, reach.Evaluate = append(reach.Parts, control.SharePart{Percent: stage.Percent, Repos: stage.Repos}), false
		}
	}
	return reach
}
