package reconcile

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// LastModes has the modes that removed controls last had in commits that never came into force, by the ids of the
// org and the control. Such a mode can only keep a control from being deleted: it never raises the one in force.
type LastModes map[int64]map[string]policy.Mode

// lastModesBefore is the App's note on the commits between a revision and the one before it.
func lastModesBefore(revision int64) store.Note[LastModes] {
	return store.Note[LastModes]("last_modes/" + strconv.FormatInt(revision, 10))
}

// DeletableModes returns the mode of each control that a policy has for an org, and that is deleted when it leaves.
func (e *Engine) DeletableModes(ctx context.Context, p *policy.Policy, org store.Org) (map[string]policy.Mode, error) {
	name, err := NameIn(ctx, e.Store.Queries, p, org)
	if name == "" || err != nil {
		return nil, err
	}
	modes := map[string]policy.Mode{}
	for _, kind := range e.Kinds {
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
func (e *Engine) Removals(ctx context.Context, p *policy.Policy, org store.Org) ([]string, error) {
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
		if kind, known := e.kinds[c.Kind]; known && kind.Describe().Deletes && !c.Latest().Delegated {
			present[c.ID] = c.Latest().Mode
		}
	}
	// The org may be just about to take up the policy in force. If this build cannot read that, it will not.
	if _, inForce, unreadable := e.Policy(ctx); unreadable == nil {
		declared, err := e.DeletableModes(ctx, inForce, org)
		if err != nil {
			return nil, err
		}
		maps.Copy(present, declared)
	}
	maps.DeleteFunc(present, func(id string, _ policy.Mode) bool { return kept[id] != "" })
	return slices.Sorted(maps.Keys(present)), nil
}

// removalMode returns the mode under which a control that the view's policy lacks is deleted. That is the mode that
// it last had, under an override's ceiling that has come since.
func (e *Engine) removalMode(ctx context.Context, w *view, c store.Control, drafted LastModes) (policy.Mode, error) {
	if c.Accepted == nil {
		return policy.Off, nil
	}
	mode := modeOf(c, c.Accepted)
	if !c.AboveCeiling {
		mode = mode.AtMost(w.policy.Ceiling)
	}
	if !mode.Writes() {
		return mode, nil
	}
	if c.Accepted.Delegated {
		own, err := OwnLastModes.Get(ctx, e.Store.Queries, w.org.ID)
		return lowered(mode, own[c.ID]), err
	}
	missed, err := e.missedMode(ctx, w, c)
	return lowered(mode.AtMost(missed), drafted[w.org.ID][c.ID]), err
}

// missedMode looks for a control's last mode in the revisions that an org has not taken up, as while it was suspended.
func (e *Engine) missedMode(ctx context.Context, w *view, c store.Control) (policy.Mode, error) {
	mode, seen := policy.Enforce, max(c.Latest().Revision, c.MissingAt)
	if seen >= w.revision.Number {
		return mode, nil
	}
	revisions, err := e.Store.Revisions(ctx)
	if err != nil {
		return "", err
	}
	for _, revision := range slices.Backward(revisions) {
		if revision.Number <= seen || revision.Number > w.revision.Number {
			continue
		}
		p, err := e.readRevision(ctx, e.Store.Queries, revision)
		if errors.Is(err, errUpgrade) {
			// It may have switched the control off, so a person has to decide.
			mode = mode.AtMost(policy.Manual)
			continue
		}
		if err != nil {
			return "", err
		}
		modes, err := e.DeletableModes(ctx, p, w.org)
		if last := modes[c.ID]; last != "" || err != nil {
			return mode.AtMost(last), err
		}
		between, err := lastModesBefore(revision.Number).Get(ctx, e.Store.Queries, store.App)
		if err != nil {
			return "", err
		}
		mode = lowered(mode, between[w.org.ID][c.ID])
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
