// Package secret is the control for the secrets of Actions and Dependabot: the org's, a repository's or an environment's.
//
// GitHub never shows a secret. So Plumbline remembers a fingerprint of what it last wrote and when, and writes again if the
// value changes or someone else has written.
package secret

import (
	"context"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/internal/kinds/scoped"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "secret"

var api = scoped.API{Noun: name, HasDependabot: true, PageSize: 100, Permission: func(inOrg bool, scope scoped.Scope) string {
	permission := "secrets"
	if scope.Dependabot {
		permission = "dependabot_" + permission
	}
	if inOrg {
		permission = "organization_" + permission
	}
	return permission
}}

type kind struct {
	scoped.Collection
	environments control.Driver
}

type input = control.Input[scoped.Spec, memory]

type memory struct {
	collection.Memory
	Sent secrets.Receipt `json:"sent,omitzero"`
	// Delivered says which of the operator's secrets was last sent, and to which item. Sending another is no rotation.
	Delivered string `json:"delivered,omitempty"`
	// Fingerprint is kept in the org. It follows the secret, so that a rotation has the repositories looked at again.
	Fingerprint string `json:"fingerprint,omitempty"`
	// Admission is kept in the org, for an entry of either level.
	Admission admission `json:"admission,omitzero"`
}

type live struct {
	scoped.Live
	secret     secrets.Status
	candidates candidates
}

// Driver returns the kind. environments is the kind whose controls must be in line before an environment gets a secret.
func Driver(environments control.Driver) control.Driver {
	return control.Drive(kind{newCollection(), environments})
}

// Unmanaged returns the kind that reports or deletes the secrets that the policy does not declare.
func Unmanaged() control.Driver {
	c := newCollection()
	c.UnmanagedChecks = unmanagedChecks()
	return api.Unmanaged(c, func(org *policy.Org) policy.Treatment { return org.Unmanaged.Secrets })
}

func newCollection() scoped.Collection {
	c := api.Collection(entries, "actions_secret", "integration_secret")
	c.Descriptor.NoUndo = "A secret cannot be restored, because its old value cannot be read from GitHub."
	c.DeleteWarning, c.IsPrivilege, c.Write = "Its value cannot be read, so nothing can bring it back.", true, remove
	return c
}

func entries(org *policy.Org) (all []scoped.Entry) {
	for _, stated := range org.Secrets {
		entry := api.Entry(stated.Placement, stated.For == "dependabot", fields.Set{secrets.Field: secrets.ValueOf(stated.Secret)})
		entry.Secret = control.SecretUse{Name: stated.Secret, URL: fmt.Sprintf("%s's secret %s", stated.Level, entry.Items[0].Name)}
		all = append(all, entry)
	}
	return all
}

func (k kind) Read(ctx context.Context, clients *control.Clients, in input) (found live, err error) {
	items := collection.InputOf(in, in.Memory.Memory)
	if !in.Removed && (in.Repo == nil || collection.InForce(items)) {
		if found.secret, err = secrets.Read(ctx, clients, in.Target, name, in.Spec.Secret.Name); err != nil {
			return live{}, err
		}
	}
	if !in.Removed && in.Repo == nil && in.Mode.Writes() {
		if found.candidates, err = readCandidates(ctx, clients, in); err != nil {
			return live{}, err
		}
	}
	found.Live, err = scoped.Read(ctx, k.Collection, clients, items)
	return found, err
}

func (k kind) Diff(in input, found live) control.Result[memory] {
	items, next := collection.InputOf(in, in.Memory.Memory), in.Memory
	inForce := collection.InForce(items)
	if in.Repo == nil {
		next.Fingerprint, next.Admission = found.secret.Fingerprint, in.Memory.Admission.after(found.candidates)
		found.RepoIDs = next.Admission.keepAdmitted(found.RepoIDs)
	}
	var notes []plan.Finding
	own := scoped.Find(found.Values, in.Spec.Items[0].Name)
	if own >= 0 && inForce {
		v := &found.Values[own]
		v.Known = fields.Set{secrets.Field: next.Sent.Held(v.Item().ID, v.UpdatedAt, found.secret, in.Mode)}
		notes = next.Sent.Unverified(v.Item().ID, in.Mode)
		if notes == nil && v.Known[secrets.Field] == secrets.ValueOf(found.secret.Name) {
			// The operator may have given the same value another name, which takes no write.
			next.Delivered = deliveryOf(in.Spec)
		}
	}
	waits := inForce && next.Sent.MustWait(found.secret, in.Target)
	result := k.DiffResolved(items, found.Values, func(want, has collection.Item) collection.Item {
		want = found.Resolve(want, has)
		if waits {
			// Only the selection can be set without the value, and only while the secret has one and keeps it.
			want.Fields = want.Fields.Only(scoped.ReposField)
			if found.RepoIDs == nil || has.IDs == nil {
				want.Fields = nil
			}
		}
		return want
	})
	if waits {
		result.Changes, notes = collection.WithoutCreations(result.Changes), []plan.Finding{secrets.Waiting(name, found.secret.Name)}
	}
	if in.Repo == nil {
		found.Rate(&result, true)
	}
	for i := range result.Changes {
		change := &result.Changes[i]
		guard(change, in, found.secret)
		if in.Repo == nil && change.Action == plan.Update && isNewDelivery(*change, in) {
			result.Reach = result.Effect(*change).Reaches
		}
	}
	if in.Repo == nil && inForce && !in.Superseded {
		result.Changes = append(result.Changes, next.Admission.additions(in.Spec.Items[0].Name, found.RepoNames)...)
	}
	if !inForce && len(result.Memory.Owned) == 0 {
		next.Sent, next.Delivered = secrets.Receipt{}, ""
	}
	next.Memory = result.Memory
	result.Observed, result.Findings = found.Observed(), append(result.Findings, notes...)
	return control.WithMemory(result, next)
}

// deliveryOf names the secret and the item of an entry.
func deliveryOf(s scoped.Spec) string {
	return s.Secret.Name + " as " + strings.ToLower(s.Items[0].Name)
}

// isNewDelivery reports whether a change sends a value that is neither a rotation nor a repair of what Plumbline sent before.
func isNewDelivery(change plan.Change, in input) bool {
	return in.Memory.Delivered != deliveryOf(in.Spec) && fields.Touches([]plan.Change{change}, secrets.Field)
}

// guard holds a change that sends the value where it has not been before.
func guard(change *plan.Change, in input, secret secrets.Status) {
	if change.Action == plan.Delete {
		return
	}
	change.Hold = secret.Hold(policy.Workflows)
	if isNewDelivery(*change, in) {
		if in.Repo != nil && !in.OrgMemory.Admission.admits(in.Repo.ID) {
			change.Hold = enteredHold
		}
		change.Risk = plan.Grants
		change.Warnings = append(change.Warnings,
			fmt.Sprintf("Whoever can run a workflow that gets %s can read the secret %s.", change.Part, secret.Name))
	}
	if change.Adopts {
		change.Warnings = append(change.Warnings, "This overwrites a value that Plumbline did not write, and cannot bring back.")
	}
}

// Weakens warns of an edit that may give the secret to more workflows.
func (kind) Weakens(before, after scoped.Spec) (warnings []string) {
	type selection struct {
		Repos *policy.Selector `json:"repos,omitempty"`
	}
	visibility := func(s scoped.Spec) any { return s.Items[0].Fields[scoped.VisibilityField] }
	// What is looser for a protection, such as fewer repositories, is stricter for a secret. So the two change places.
	selectsMore := control.Relaxed(selection{after.Repos}, selection{before.Repos}, nil) != nil
	if selectsMore || (fields.Scale{scoped.Selected, "private", "all"}).Loosens(visibility(before), visibility(after)) {
		warnings = append(warnings, "May give the secret to more repositories.")
	}
	was, _ := scoped.Split(before.Items[0].Name)
	is, _ := scoped.Split(after.Items[0].Name)
	if was.Environment != "" && !strings.EqualFold(was.Environment, is.Environment) {
		warnings = append(warnings, fmt.Sprintf("The environment %q no longer protects the secret.", was.Environment))
	}
	return warnings
}

// Import states the org's own secrets, switched off until the operator has their values. Those of repositories are left out:
// two of one name may differ, and one entry would overwrite both.
func (k kind) Import(ctx context.Context, org *importer.Org) {
	k.ImportOrg(ctx, org, "secrets", func(_ *importer.Repo, v scoped.Value) importer.Object {
		keys, source := v.ImportKeys(), strings.ToUpper(v.Name)
		if v.Scope.Dependabot {
			keys["for"], source = "dependabot", "DEPENDABOT_"+source
		}
		keys["secret"], keys["mode"] = source, string(policy.Off)
		org.Note(importer.Check, "secret "+v.Item().Name,
			"GitHub does not show its value: set PLUMBLINE_SECRET_%s, then remove its mode", source)
		return keys
	})
}
