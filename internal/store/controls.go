package store

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// Control is one control in one org. At least one of its versions is set.
type Control struct {
	ID   string `json:"id"`
	Kind string `json:"kind"`
	// About is what the newest policy that had the control says about it. It belongs to no version.
	About policy.About `json:"about,omitzero"`
	// Accepted is what repairs restore. Candidate is a newer version that is being planned, or is held.
	Accepted  *Version `json:"accepted,omitempty"`
	Candidate *Version `json:"candidate,omitempty"`
	// ScannedAt is when the candidate's impact scan of every repository began, once that has ended.
	ScannedAt time.Time `json:"surveyed_at,omitzero"`
	// Hold says why the candidate waits for `apply`.
	Hold string `json:"hold,omitempty"`
	// Peak is the most that the candidate was found to do while it was held, or waited for others.
	Peak Impact `json:"peak,omitzero"`
	// Unreadable is set if the candidate may change access, and the last try to measure it failed.
	Unreadable bool `json:"unreadable,omitempty"`
	// Staging is set once the limits have let the candidate pass, and it waits for its stages.
	Staging *Staging `json:"staging,omitempty"`
	// TrialOf is set in a trial. It is the id of the control whose staged version this one gives to some repositories.
	TrialOf string `json:"trial_of,omitempty"`
	// AboveCeiling is set if an override's ceiling spared the control when the policy last had it.
	AboveCeiling bool `json:"above_ceiling,omitempty"`
	// MissingAt is the newest revision that was found to lack the control, so that no revision is searched for it twice.
	MissingAt int64 `json:"missing_at,omitempty"`
	// TakenBack is set while a rollback is in force of an edit that changed the control.
	TakenBack *Rollback `json:"taken_back,omitempty"`
}

// Staging is how far a candidate has come in one org.
type Staging struct {
	// Begun is set once the org has taken up the candidate's rollout.
	Begun bool `json:"begun,omitempty"`
	// Share has the repositories in which the candidate itself is enforced.
	Share control.Share `json:"share,omitzero"`
	// NewFrom is as in a share, and is set once the repositories have been listed.
	NewFrom int64 `json:"new_from,omitempty"`
	// CannotEvaluate is set once GitHub has refused a trial in `evaluate`.
	CannotEvaluate bool `json:"cannot_evaluate,omitempty"`
}

// Version is a control as some revision of the policy stated it.
type Version struct {
	Revision int64           `json:"revision"`
	Mode     policy.Mode     `json:"mode"`
	Spec     json.RawMessage `json:"spec"`
	// Removed is set if the revision dropped the control. Mode and Spec are then the last that it had.
	Removed bool `json:"removed,omitempty"`
	// Delegated is set if the org's own repository stated it.
	Delegated bool `json:"delegated,omitempty"`
	// Partial is set if the App saw only selected repositories, so that its rollout was sized by those alone.
	Partial bool `json:"partial,omitempty"`
	// Basis is a hash of the controls that this one relies on, if it relies on any and can write.
	Basis string `json:"basis,omitempty"`
	// Rollback is set if the version only brings back what the org had accepted before an edit. No limit or stage holds it.
	Rollback bool `json:"rollback,omitempty"`
	// RestoreOnly is set, with Removed, if all that is left to do is to undo the writes of an edit that was rolled back.
	RestoreOnly bool `json:"restore_only,omitempty"`
	// OrgWasManaged is set unless the version is part of the org's first rollout.
	OrgWasManaged bool `json:"org_was_managed,omitempty"`
	// Staged is set if the version goes through the stages of the policy's `rollout`.
	Staged bool `json:"staged,omitempty"`
	// Share is set in a trial, and has the repositories that it may cover.
	Share *control.Share `json:"share,omitempty"`
	// Digest identifies all but Revision, Rollback, OrgWasManaged and Staged.
	Digest string `json:"digest"`
}

// Latest returns the control's newest version.
func (c Control) Latest() *Version {
	if c.Candidate != nil {
		return c.Candidate
	}
	return c.Accepted
}

// Answers reports whether a waiver, a pause or an exception for the control with an id covers this one. A trial belongs to
// the control that it stands beside.
func (c Control) Answers(id string) bool { return id == c.ID || id != "" && id == c.TrialOf }

// Present shows the control's hold, if it has one, in a plan for its candidate.
func (c Control) Present(p plan.Plan) plan.Plan {
	if c.Hold == "" {
		return p
	}
	p.Changes, p.Findings = slices.Clone(p.Changes), slices.Clone(p.Findings)
	for i := range p.Changes {
		if p.Changes[i].Hold == "" {
			p.Changes[i].Hold = c.Hold
		}
	}
	for i, finding := range p.Findings {
		isBlank := finding.Repo == "" && finding.Status == plan.OK && finding.Message == ""
		if finding.Restates && finding.Status == plan.Drifted || isBlank {
			p.Findings[i].Status, p.Findings[i].Message = plan.Held, HeldMessage(c.Hold)
			p.Findings[i].Restates = len(p.Changes) > 0
		}
	}
	// A note takes the place of the org's blank finding. Without a change, nothing else would show the hold.
	if len(p.Changes) == 0 && len(p.Findings) > 0 && p.Findings[0].Repo == "" && p.Status().IsSettled() {
		p.Findings = append(p.Findings, plan.Finding{Place: p.Findings[0].Place, Status: plan.Held, Message: HeldMessage(c.Hold)})
	}
	return p
}

// HeldMessage words the finding for a hold.
func HeldMessage(hold string) string {
	return strings.TrimSuffix(hold, ".") + ". " + HowToRelease("it")
}

// HowToRelease is the sentence that ends a [HeldMessage].
func HowToRelease(what string) string {
	return "An admin can release " + what + " with `/plumbline apply org` or `plumbline apply`."
}

// Controls returns an org's controls.
func (q Queries) Controls(ctx context.Context, org int64) ([]Control, error) {
	return all(ctx, q, oneDocument[Control], `SELECT doc FROM controls WHERE org = $1 ORDER BY id`, org)
}

// Abouts returns what the policy says about an org's controls, its own and those that are still to be deleted included.
func (q Queries) Abouts(ctx context.Context, kinds *control.Index, org int64) (control.Abouts, error) {
	controls, err := q.Controls(ctx, org)
	return AboutsOf(kinds, controls), err
}

// AboutsOf is [Queries.Abouts] for a caller that has the org's controls.
func AboutsOf(kinds *control.Index, controls []Control) control.Abouts {
	abouts := control.Abouts{Kinds: kinds, Stated: make(map[string]policy.About, len(controls))}
	for i := range controls {
		if c := &controls[i]; c.TrialOf == "" {
			abouts.Stated[c.ID] = c.About
		}
	}
	return abouts
}

// SpecsOfKind returns the specs, accepted or not, of an org's controls that have ids of the form KIND/NAME.
func (q Queries) SpecsOfKind(ctx context.Context, org int64, kind string) (specs []json.RawMessage, err error) {
	controls, err := all(ctx, q, oneDocument[Control], `SELECT doc FROM controls WHERE org = $1 AND id LIKE $2`, org, kind+"/%")
	for _, control := range controls {
		for _, version := range []*Version{control.Accepted, control.Candidate} {
			if version != nil {
				specs = append(specs, version.Spec)
			}
		}
	}
	return specs, err
}

// PutControl adds or replaces a control.
func (tx *Tx) PutControl(ctx context.Context, org int64, control Control) error {
	return tx.exec(ctx, `INSERT INTO controls (org, id, held, doc) VALUES ($1, $2, $3, $4)
		ON CONFLICT (org, id) DO UPDATE SET held = excluded.held, doc = excluded.doc`,
		org, control.ID, min(len(control.Hold), 1), asJSON(&control))
}

// ForgetControl lets go of a control and all that it owns.
func (tx *Tx) ForgetControl(ctx context.Context, org int64, id string) error {
	if err := tx.exec(ctx, `DELETE FROM states WHERE org = $1 AND control = $2`, org, id); err != nil {
		return err
	}
	return tx.exec(ctx, `DELETE FROM controls WHERE org = $1 AND id = $2`, org, id)
}
