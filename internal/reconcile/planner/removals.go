package planner

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// DeletableModes returns the mode of each control that a policy has for an org, and that is deleted when it leaves.
func (e *Planner) DeletableModes(ctx context.Context, p *policy.Policy, org store.Org) (map[string]policy.Mode, error) {
	name, err := inventory.NameIn(ctx, e.Store.Queries, p, org)
	if name == "" || err != nil {
		return nil, err
	}
	modes := map[string]policy.Mode{}
	for _, kind := range e.Kinds.All {
		if !kind.Describe().Deletes {
			continue
		}
		for _, declared := range kind.Declared(p.For(name)) {
			modes[declared.ID] = declared.Mode
		}
	}
	return modes, nil
}

// Removals returns the ids of the controls that a policy might delete from an org, because it lacks them.
func (e *Planner) Removals(ctx context.Context, p *policy.Policy, org store.Org) ([]string, error) {
	kept, err := e.DeletableModes(ctx, p, org)
	if kept == nil {
		return nil, err
	}
	stored, err := e.Store.Controls(ctx, org.ID)
	if err != nil {
		return nil, err
	}
	present := map[string]policy.Mode{}
	for _, c := range stored {
		if e.Kinds.Of(c.ID).Deletes && !c.Latest().Delegated && c.TrialOf == "" {
			present[c.ID] = c.Latest().Mode
		}
	}
	// The org may be just about to take up the policy in force. If this build cannot read that, it will not.
	if _, inForce, unreadable := e.Revisions.Policy(ctx); unreadable == nil {
		declared, err := e.DeletableModes(ctx, inForce, org)
		if err != nil {
			return nil, err
		}
		maps.Copy(present, declared)
	}
	maps.DeleteFunc(present, func(id string, _ policy.Mode) bool { return kept[id] != "" })
	return slices.Sorted(maps.Keys(present)), nil
}

// removal returns the last version of a control that the snapshot's policy lacks. If its mode does not write, the control
// is forgotten at once.
func (e *Planner) removal(ctx context.Context, w *Snapshot, c store.Control, drafted revision.LastModes) (store.Version, error) {
	deletes := e.Kinds.Of(c.ID).Deletes
	if restoration, isDue := w.restoration(c); isDue && !deletes {
		return restoration, nil
	}
	if !deletes || c.Accepted == nil || c.Latest().RestoreOnly {
		return store.Version{Mode: policy.Off}, nil
	}
	mode, err := e.removalMode(ctx, w, c, drafted)
	return store.Version{
		Revision: w.Revision.Number, Mode: mode, Spec: c.Accepted.Spec, Removed: true, Delegated: c.Accepted.Delegated,
	}, err
}

// removalMode returns the mode under which a control that the snapshot's policy lacks is deleted. That is the mode that
// it last had, lowered to any ceiling that an override has set since.
func (e *Planner) removalMode(ctx context.Context, w *Snapshot, c store.Control, drafted revision.LastModes) (
	policy.Mode, error,
) {
	mode := rollout.ModeOf(c, c.Accepted)
	if !c.AboveCeiling {
		mode = mode.AtMost(w.Policy.Ceiling)
	}
	if !mode.Writes() {
		return mode, nil
	}
	if c.Accepted.Delegated {
		own, err := OwnLastModes.Get(ctx, e.Store.Queries, w.Org.ID)
		return lowered(mode, own[c.ID]), err
	}
	missed, err := e.missedMode(ctx, w, c)
	return lowered(mode.AtMost(missed), drafted[w.Org.ID][c.ID]), err
}

// missedMode looks for a control's last mode in the revisions that an org has not taken up, as while it was suspended.
func (e *Planner) missedMode(ctx context.Context, w *Snapshot, c store.Control) (policy.Mode, error) {
	mode, seen := policy.Enforce, max(c.Latest().Revision, c.MissingAt)
	if seen >= w.Revision.Number {
		return mode, nil
	}
	revisions, err := e.Store.Revisions(ctx)
	if err != nil {
		return "", err
	}
	for _, rev := range slices.Backward(revisions) {
		if rev.Number <= seen || rev.Number > w.Revision.Number {
			continue
		}
		p, err := e.Revisions.ReadRevision(ctx, e.Store.Queries, rev)
		if errors.Is(err, revision.ErrUpgrade) {
			// It may have switched the control off, so a person has to decide.
			mode = mode.AtMost(policy.Manual)
			continue
		}
		if err != nil {
			return "", err
		}
		modes, err := e.DeletableModes(ctx, p, w.Org)
		last := modes[c.ID]
		if last != "" || err != nil {
			return mode.AtMost(last), err
		}
		between, err := revision.LastModesBefore(rev.Number).Get(ctx, e.Store.Queries, store.App)
		if err != nil {
			return "", err
		}
		mode = lowered(mode, between[w.Org.ID][c.ID])
	}
	return mode, nil
}

// lowered returns the lower of two modes, of which the second may be absent.
func lowered(mode, last policy.Mode) policy.Mode {
	if last == "" {
		return mode
	}
	return mode.AtMost(last)
}
