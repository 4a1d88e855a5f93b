package reconcile

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// view is an org under one revision of the policy. It is never changed, only replaced.
type view struct {
	org      store.Org
	client   *github.Client
	revision store.Revision
	// policy is nil if the org is not to be touched.
	policy *policy.Org
	// controls are in the order in which they are applied.
	controls []store.Control
}

func (w *view) control(id string) (store.Control, bool) {
	i := slices.IndexFunc(w.controls, func(c store.Control) bool { return c.ID == id })
	if i < 0 {
		return store.Control{}, false
	}
	return w.controls[i], true
}

// grants identifies the permissions that the App has in the org.
func (w *view) grants() string { return digest(control.JSON(w.org.Permissions)) }

func (w *view) place(controlID string, repo *control.Repo) plan.Place {
	return control.Target{Org: control.Org{Login: w.org.Login}, Repo: repo, ID: controlID}.Place()
}

// newView sets a policy beside an org's stored controls. It also returns those that are let go of.
// drafted is for a policy that follows the revision, and is not in force yet.
func (e *Engine) newView(ctx context.Context, org store.Org, revision store.Revision, p *policy.Policy, drafted LastModes) (
	*view, []store.Control, error,
) {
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
	w := &view{org: org, client: e.Client(org), revision: revision, policy: orgPolicy}
	var released []store.Control
	for _, kind := range e.Kinds {
		info := kind.Describe()
		for _, declared := range kind.Declared(w.policy) {
			c := store.Control{ID: declared.ID, Kind: info.Name}
			if i := slices.IndexFunc(stored, func(s store.Control) bool { return s.ID == c.ID }); i >= 0 {
				c = stored[i]
				stored = slices.Delete(stored, i, i+1)
			}
			version := store.Version{Revision: revision.Number, Mode: declared.Mode, Spec: declared.Spec, Delegated: slices.Contains(delegated, c.ID)}
			version.Partial = org.Selected && declared.Mode.Writes()
			version.OrgWasManaged = wasManaged
			c.AboveCeiling = declared.Mode.AtMost(w.policy.Ceiling) != declared.Mode
			w.controls = append(w.controls, propose(c, version))
		}
		for _, c := range stored {
			if c.Kind != info.Name {
				continue
			}
			mode := policy.Off
			if info.Deletes {
				mode, err = e.removalMode(ctx, w, c, drafted)
			}
			if err != nil {
				return nil, nil, err
			}
			if !mode.Writes() {
				released = append(released, c)
				continue
			}
			removal := store.Version{Revision: revision.Number, Mode: mode, Spec: c.Accepted.Spec, Removed: true}
			removal.Delegated, c.MissingAt = c.Accepted.Delegated, revision.Number
			w.controls = append(w.controls, propose(c, removal))
		}
	}
	return w, released, nil
}

// propose makes a version a control's newest. One that cannot write needs no hold, and is accepted at once.
func propose(c store.Control, version store.Version) store.Control {
	version.Digest = digest([]byte(version.Mode), version.Spec, control.JSON(version.Removed))
	if version.Delegated {
		version.Digest = digest([]byte(version.Digest))
	}
	if version.Partial {
		version.Digest = digest([]byte(version.Digest), []byte("partial"))
	}
	if c.Candidate != nil && c.Candidate.Digest == version.Digest {
		return c
	}
	var peak store.Impact
	if was := c.Candidate; was != nil && was.Removed == version.Removed && bytes.Equal(was.Spec, version.Spec) {
		// It is the same rollout, in another mode or with other repositories in sight.
		peak = c.Peak
		peak.Uncounted = peak.Uncounted && version.Partial
	}
	c.Candidate, c.ScannedAt, c.Hold, c.Peak = nil, time.Time{}, "", store.Impact{}
	switch {
	case c.Accepted != nil && c.Accepted.Digest == version.Digest:
	case version.Mode.Writes():
		c.Candidate, c.Peak = &version, peak
	default:
		c.Accepted = &version
	}
	return c
}

// modeOf returns the mode that a version works in. A lower mode takes effect at once, even in a held version.
func modeOf(c store.Control, version *store.Version) policy.Mode {
	return version.Mode.AtMost(c.Latest().Mode)
}
