package planner

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Snapshot is an org under one revision of the policy. It is never changed, only replaced.
type Snapshot struct {
	Org      store.Org
	Client   *github.Client
	Reader   inventory.RepoReader
	Revision store.Revision
	// Policy is nil if the org is not to be touched.
	Policy *policy.Org
	// Controls are in the order in which they are applied.
	Controls []store.Control
	// Families has each family in which the org has had a control since it took up this revision.
	Families map[string]bool
	// Teams has the teams by which the controls select repositories. It is nil if there are none.
	Teams control.Teams
	// HasSetters is set if any version of a control sets topics or properties.
	HasSetters bool
	// hasRemovals is set if any control has left the policy, and is still to be deleted.
	hasRemovals bool
	footprints  *footprints
}

// Control returns the control with an id, and whether the org has it.
func (w *Snapshot) Control(id string) (store.Control, bool) {
	i := slices.IndexFunc(w.Controls, func(c store.Control) bool { return c.ID == id })
	if i < 0 {
		return store.Control{}, false
	}
	return w.Controls[i], true
}

func (w *Snapshot) heldControls() (ids []string) {
	for i := range w.Controls {
		if c := &w.Controls[i]; c.Hold != "" {
			ids = append(ids, c.ID)
		}
	}
	return ids
}

// PermissionsHash identifies the permissions that the App has in the org.
func (w *Snapshot) PermissionsHash() string { return plan.Hash(control.JSON(w.Org.Permissions)) }

// Place returns the place of a control in a repository, or in the org itself if repo is nil.
func (w *Snapshot) Place(controlID string, repo *control.Repo) plan.Place {
	return control.Target{Org: control.Org{Login: w.Org.Login}, Repo: repo, ID: controlID}.Place()
}

// NewSnapshot proposes a policy's versions to an org's stored controls, and stores nothing. It also returns the
// controls that have left the policy and are to be forgotten without deleting anything. drafted is set for a policy
// that follows the revision, and is not in force yet.
func (e *Planner) NewSnapshot(ctx context.Context, org store.Org, rev store.Revision, p *policy.Policy,
	drafted revision.LastModes,
) (*Snapshot, []store.Control, error) {
	stored, err := e.Store.Controls(ctx, org.ID)
	if err != nil {
		return nil, nil, err
	}
	orgPolicy, delegated, err := e.delegate(ctx, org.ID, p.For(org.Name), stored)
	if err != nil {
		return nil, nil, err
	}
	// The caller has already given org the name that this policy has for it.
	known, err := e.Store.Org(ctx, org.ID)
	if err != nil {
		return nil, nil, err
	}
	wasManaged := known.Name != "" || len(stored) > 0
	w := &Snapshot{
		Org: org, Client: e.Installations.Client(org), Reader: e.Installations.ReposOf(org), Revision: rev, Policy: orgPolicy,
		footprints: &footprints{byControl: map[string]map[int64]undo.Footprint{}},
	}
	var released []store.Control
	for _, kind := range e.Kinds.All {
		info := kind.Describe()
		for _, declared := range kind.Declared(w.Policy) {
			c := store.Control{ID: declared.ID, Kind: info.Name}
			if i := slices.IndexFunc(stored, func(s store.Control) bool { return s.ID == c.ID }); i >= 0 {
				c = stored[i]
				stored = slices.Delete(stored, i, i+1)
			}
			version := store.Version{
				Revision: rev.Number, Mode: declared.Mode, Spec: declared.Spec, Delegated: slices.Contains(delegated, c.ID),
			}
			version.Partial = org.Selected && declared.Mode.Writes()
			version.OrgWasManaged = wasManaged
			if info.ReliesOn != "" && declared.Mode.Writes() {
				version.Basis = e.basisOf(info, w.Policy)
			}
			version.Staged = isStaged(w.Policy, c, version)
			c.About = w.Policy.About[c.ID]
			c.AboveCeiling = declared.Mode.AtMost(w.Policy.Ceiling) != declared.Mode
			if restoration, isDue := w.restoration(c); isDue && !version.Mode.Writes() {
				version = restoration
			}
			if c, err = e.propose(ctx, w, c, version); err != nil {
				return nil, nil, err
			}
			w.Controls = append(w.Controls, c)
		}
		for _, c := range stored {
			if c.Kind != info.Name {
				continue
			}
			if c.TrialOf != "" {
				// The stages make a trial, and end it.
				w.Controls = append(w.Controls, c)
				continue
			}
			removal, err := e.removal(ctx, w, c, drafted)
			if err != nil {
				return nil, nil, err
			}
			if !removal.Mode.Writes() {
				released = append(released, c)
				continue
			}
			removal.Staged = isStaged(w.Policy, c, removal)
			c.MissingAt = rev.Number
			if c, err = e.propose(ctx, w, c, removal); err != nil {
				return nil, nil, err
			}
			w.Controls, w.hasRemovals = append(w.Controls, c), true
		}
	}
	w.Families = map[string]bool{}
	for _, c := range w.Controls {
		w.Families[e.Kinds.Family(c.Kind)] = true
		w.HasSetters = w.HasSetters || e.IsSetter(c) || e.assignmentOf(c, c.Accepted, nil) != nil
	}
	return w, released, nil
}

// basisOf hashes the controls in the family that a kind relies on. An edit of them changes what the kind's own controls
// remove, so it makes new versions of those, which are shown and measured against the limits like any other.
func (e *Planner) basisOf(info control.Descriptor, org *policy.Org) string {
	var parts [][]byte
	for _, kind := range e.Kinds.All {
		name := kind.Describe().Name
		if name == info.Name || e.Kinds.Family(name) != e.Kinds.Family(info.ReliesOn) {
			continue
		}
		for _, declared := range kind.Declared(org) {
			parts = append(parts, []byte(declared.ID), []byte(declared.Mode), declared.Spec)
		}
	}
	return plan.Hash(parts...)
}
