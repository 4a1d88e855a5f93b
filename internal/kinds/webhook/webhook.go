// Package webhook is the control for the webhooks of the org and of repositories.
package webhook

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	name = "webhook"
	// hostsRecord names the record of where the org's webhooks go. A secret's name is in upper case, so none has it.
	hostsRecord = "webhooks"
)

// The fields of an item, whose name is its URL.
const (
	eventsField   = "events"
	activeField   = "active"
	contentField  = "content_type"
	insecureField = "insecure_ssl"
)

type (
	hooks      = collection.Collection[hook, struct{}]
	entry      = collection.Entry[struct{}]
	spec       = collection.Spec[struct{}]
	itemsInput = collection.Input[struct{}]
	input      = control.Input[spec, memory]
	kind       struct{ hooks }
)

type memory struct {
	collection.Memory
	Sent secrets.Receipt `json:"sent,omitzero"`
	// Fingerprint is kept in the org. It follows the secret, so that a rotation has the repositories looked at again.
	Fingerprint string `json:"fingerprint,omitempty"`
	// Host is where the webhook went when it last had the policy's URL.
	Host string `json:"host,omitempty"`
}

type live struct {
	hooks  []hook
	secret secrets.Status
	// hosts are those that have been approved for the org's webhooks.
	hosts []string
}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{newCollection()}) }

// Unmanaged returns the kind that reports or deletes the webhooks that the policy does not declare.
func Unmanaged() control.Driver {
	c := newCollection()
	c.Descriptor.NoUndo = "An undeclared webhook cannot be restored, because Plumbline keeps neither its URL nor its secret."
	c.Needs = func(mode policy.Mode) map[string]string {
		level := control.Access(mode, "write")
		return map[string]string{"metadata": "read", "organization_hooks": level, "repository_hooks": level}
	}
	c.UnmanagedChecks = unmanagedChecks()
	return c.Unmanaged("webhooks", func(org *policy.Org) policy.Treatment { return org.Unmanaged.Webhooks })
}

func newCollection() hooks {
	return hooks{
		// GitHub has neither an event nor a GraphQL field for webhooks.
		Descriptor: control.Descriptor{
			Name: name, Deletes: true, SweptSlowly: true, Severity: policy.SeverityMedium,
			Audit: []control.AuditRule{
				{Actions: "hook", Fields: control.AnyField, ResourceKey: "hook_id"},
			},
		},
		Noun:          name,
		DeleteWarning: "Its receiver gets no more events.",
		Entries:       entries,
		Needs:         func(policy.Mode) map[string]string { return map[string]string{"metadata": "read"} },
		Item:          hook.item,
		List:          list,
		Write:         new(delivery).write,
		RenameField:   "url",
		HasOrgList:    true,
		Rules:         fields.Rules{Scales: map[string]fields.Scale{activeField: fields.SaferOn(), insecureField: fields.SaferOff()}},
	}
}

func entries(org *policy.Org) (all []entry) {
	for _, stated := range org.Webhooks {
		item := collection.Item{
			Name: canonical(stated.URL), Fields: fields.Of(stated).Only(eventsField, activeField, contentField, insecureField),
		}
		permission := "repository_hooks"
		if stated.Level == policy.LevelOrg {
			permission = "organization_hooks"
		}
		e := entry{
			ID: name + "/" + stated.Name, Mode: stated.Mode, Level: collection.LevelOf(stated.Level), Repos: stated.Repos,
			Needs: map[string]string{permission: control.Access(stated.Mode, "write")}, Items: []collection.Item{item},
		}
		if stated.Secret != "" {
			item.Fields[secrets.Field], e.Secret = secrets.ValueOf(stated.Secret), control.SecretUse{Name: stated.Secret, URL: item.Name}
		}
		all = append(all, e)
	}
	return all
}

func (k kind) Read(ctx context.Context, clients *control.Clients, in input) (found live, err error) {
	items := collection.InputOf(in, in.Memory.Memory)
	if in.Spec.Secret.Name != "" && !in.Removed && (in.Repo == nil || collection.InForce(items)) {
		if found.secret, err = secrets.Read(ctx, clients, in.Target, name, in.Spec.Secret.Name); err != nil {
			return live{}, err
		}
	}
	if collection.InForce(items) {
		if found.hosts, err = clients.Secrets.Hosts(ctx, hostsRecord); err != nil {
			return live{}, err
		}
	}
	found.hooks, err = k.hooks.Read(ctx, clients, items)
	return found, err
}

func (k kind) Diff(in input, found live) control.Result[memory] {
	items, next, url := collection.InputOf(in, in.Memory.Memory), in.Memory, in.Spec.Items[0].Name
	inForce, observed := collection.InForce(items), control.Fingerprint(found.hooks)
	if owned := slices.Collect(maps.Values(in.Memory.Owned)); inForce && len(owned) == 1 {
		// When the policy gives a new URL, the webhook moves there.
		items.Memory.Owned = map[string]string{url: owned[0]}
	}
	var notes []plan.Finding
	for i, h := range found.hooks {
		if found.secret.Name != "" && h.address == url {
			found.hooks[i].held = next.Sent.Held(h.id(), h.UpdatedAt, found.secret, in.Mode)
			notes = next.Sent.Unverified(h.id(), in.Mode)
		}
	}
	waits := inForce && found.secret.Name != "" && next.Sent.MustWait(found.secret, in.Target)
	result := k.DiffResolved(items, found.hooks, func(want, has collection.Item) collection.Item {
		// GitHub removes the secret from a webhook whose events or state are edited without it.
		lacksSecret := found.secret.Name == "" && has.Fields[secrets.Field] == plan.Unreadable
		edits, _ := k.Rules.Compare("", want.Fields.Only(eventsField, activeField), has.Fields)
		if lacksSecret && len(edits) > 0 {
			notes = append(notes, plan.Finding{Status: plan.Drifted, Message: wouldLoseSecret})
		}
		if waits || lacksSecret {
			want.Fields = want.Fields.Without(eventsField, activeField, secrets.Field)
		}
		return want
	})
	if waits {
		result.Changes, notes = collection.WithoutCreations(result.Changes), []plan.Finding{secrets.Waiting(name, found.secret.Name)}
	}
	if inForce && found.isAhead(in) {
		result.Changes, notes = nil, []plan.Finding{{Status: plan.Held, Message: "The webhook is already at the URL that the " +
			"newest policy gives it, so it is not moved back. It is left as it is until that policy is applied."}}
	}
	for i := range result.Changes {
		found.guard(&result.Changes[i], in)
	}
	next.Memory = result.Memory
	if result.PerRepo {
		next.Fingerprint = found.secret.Fingerprint
	}
	if slices.ContainsFunc(found.hooks, func(h hook) bool { return h.id() == next.Owned[url] && h.address == url }) {
		next.Host = secrets.Origin(url)
	}
	result.Resource, result.Observed, result.Findings = resourceOf(next.Memory, url), observed, append(result.Findings, notes...)
	return control.WithMemory(result, next)
}

// isAhead reports whether the webhook already has the new URL of a version that waits, as after a backup is restored. Moving it
// back would send events, and perhaps a new secret, to a host that has been given up.
func (l live) isAhead(in input) bool {
	isAt := func(url string) bool {
		return slices.ContainsFunc(l.hooks, func(h hook) bool { return h.address == url })
	}
	isNewest := func(stated policy.Webhook) bool { return name+"/"+stated.Name == in.ID && isAt(canonical(stated.URL)) }
	return in.Superseded && !isAt(in.Spec.Items[0].Name) && slices.ContainsFunc(in.Policy.Webhooks, isNewest)
}

// resourceOf returns the plain id of the control's webhook, by which the audit log names who deleted it.
func resourceOf(m collection.Memory, url string) string {
	if m.Owned[url] != "" || len(m.Owned) == 0 {
		return m.Owned[url]
	}
	return slices.Min(slices.Collect(maps.Values(m.Owned)))
}

// points reports whether a change gives a webhook its URL.
func points(change plan.Change) bool {
	return change.Action != plan.Delete && fields.Touches([]plan.Change{change}, "url")
}

// guard warns of where a change sends events or the secret, and holds it if the host is new.
func (l live) guard(change *plan.Change, in input) {
	for i, difference := range change.Diff {
		if difference.Path == "name" {
			change.Diff[i].Path = "url"
		}
		if difference.Path == eventsField && change.Action == plan.Update && dropsEvents(difference.Before, difference.After) {
			change.Risk, change.Warnings = plan.Weakens, append(change.Warnings, "The receiver no longer gets some events.")
			change.Tightens = change.Tightens || control.Grows(difference.Before, difference.After)
		}
	}
	host := secrets.Origin(change.Part)
	if change.Action != plan.Delete {
		change.Hold = l.secret.Hold(host)
	}
	if !points(*change) {
		return
	}
	change.Risk, change.Tightens = plan.Grants, true
	if in.Memory.Host == host {
		if change.Action == plan.Update && in.InForce {
			change.Warnings = append(change.Warnings, "The webhook has been sending its events to another URL.")
		}
		return
	}
	change.Warnings = append(change.Warnings, "Events go to "+host+", with what they say of private repositories.")
	if !slices.Contains(l.hosts, host) {
		change.Hold = fmt.Sprintf("The webhook would send events to %s, which is a new host for this organization", host)
	}
}

func dropsEvents(before, after any) bool {
	return control.Shrinks(before, after) && !fields.Same(after, []any{"*"})
}

// Weakens names another receiver, and an edit after which the receiver hears less.
func (k kind) Weakens(before, after spec) []string {
	keys := func(s spec) fields.Set {
		return s.Items[0].Fields.With(fields.Set{"url": s.Items[0].Name}).With(fields.Of(entry{Repos: s.Repos}))
	}
	return control.Relaxed(keys(before), keys(after), map[string]control.Looser{
		"url": control.Changed, eventsField: dropsEvents,
		activeField: k.Rules.Scales[activeField].Loosens, insecureField: k.Rules.Scales[insecureField].Loosens,
	})
}
