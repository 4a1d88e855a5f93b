package secret

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds/scoped"
	"github.com/plumbline-app/plumbline/policy"
)

// delivery is one change on its way, and what will be remembered of it.
type delivery struct {
	kind
	clients *control.Clients
	in      input
	next    memory
	// replaced is when the secret was last updated before this write. isOwn is set if the value is known to be Plumbline's after it.
	replaced time.Time
	isOwn    bool
}

func (k kind) Apply(
	ctx context.Context, clients *control.Clients, in input, change plan.Change,
) (control.Applied[memory, live], error) {
	d := &delivery{kind: k, clients: clients, in: in, next: in.Memory}
	k.Write = d.write
	made, err := k.Collection.Apply(ctx, clients, collection.InputOf(in, in.Memory.Memory), change)
	d.next.Memory = made.Memory
	return control.Applied[memory, live]{Resource: made.Resource, Memory: d.next}, err
}

// remove is the write of a control that has no value to send.
func remove(
	ctx context.Context, clients *control.Clients, in scoped.Input, action plan.Action, before, after collection.Item,
) (scoped.Value, error) {
	return api.Write(ctx, clients.GitHub, in.Target, action, before, after, func(scoped.Request) error {
		return errors.New("an undeclared secret can only be deleted")
	})
}

func (d *delivery) write(
	ctx context.Context, _ *control.Clients, in scoped.Input, action plan.Action, before, after collection.Item,
) (scoped.Value, error) {
	// An entry that moves its secret, as into an environment, must not leave the workflows with neither.
	wanted := in.Spec.Items[0].Name
	if action == plan.Delete && collection.InForce(in) && in.Memory.Owned[strings.ToLower(wanted)] == "" {
		return scoped.Value{}, &control.Problem{Status: plan.Drifted,
			Message: fmt.Sprintf("%s stays until %s has been written in its place.", before.Name, wanted)}
	}
	written, err := api.Write(ctx, d.clients.GitHub, d.in.Target, action, before, after, func(r scoped.Request) error {
		if r.Current != nil {
			d.replaced = r.Current.UpdatedAt
		}
		if r.Changed.Has(secrets.Field) || r.Changed.Has(scoped.VisibilityField) {
			return d.sendValue(ctx, r, after.Name)
		}
		return d.sendSelection(ctx, r, after)
	})
	if err == nil && d.isOwn {
		d.next.Sent.ID, d.next.Sent.Stamp = written.Item().ID, secrets.Written(d.replaced, written.UpdatedAt)
	}
	return written, err
}

// sendValue serves a change of visibility too, since GitHub may not keep a value that such a request leaves out.
func (d *delivery) sendValue(ctx context.Context, r scoped.Request, qualified string) error {
	scope, _ := scoped.Split(qualified)
	if err := d.awaitEnvironment(ctx, scope.Environment); err != nil {
		return err
	}
	value, fingerprint, err := d.next.Sent.Take(ctx, d.clients, d.in.Target, name, d.in.Spec.Secret.Name, policy.Workflows)
	if err != nil {
		return err
	}
	body, err := secrets.Seal(ctx, d.clients.GitHub, r.List+"/public-key", value)
	if err != nil {
		return err
	}
	maps.Copy(body, r.BodyWithSecret(scope))
	d.next.Sent.Fingerprint, d.next.Delivered, d.isOwn = fingerprint, deliveryOf(d.in.Spec), true
	return d.clients.GitHub.Send(ctx, http.MethodPut, r.Address, body)
}

// sendSelection moves updated_at too, which must not hide that someone else wrote before.
func (d *delivery) sendSelection(ctx context.Context, r scoped.Request, after collection.Item) error {
	d.isOwn = d.next.Sent.IsLatest(r.Current.Item().ID, r.Current.UpdatedAt)
	if added, adds := r.Changed[addedField].(string); adds {
		d.next.Admission = d.next.Admission.with(after.IDs[added])
		return d.clients.GitHub.Send(ctx, http.MethodPut, fmt.Sprintf("%s/repositories/%d", r.Address, after.IDs[added]), nil)
	}
	delete(r.Body, scoped.VisibilityField)
	return d.clients.GitHub.Send(ctx, http.MethodPut, r.Address+"/repositories", r.Body)
}

// awaitEnvironment refuses a write while a fresh read shows that an environment lacks the protection that the policy gives it.
func (d *delivery) awaitEnvironment(ctx context.Context, environment string) error {
	at := d.in.Target
	for _, declared := range d.environments.Declared(at.Policy) {
		_, entry, _ := strings.Cut(declared.ID, "/")
		isIt := func(e policy.Environment) bool {
			return e.Name == entry && strings.EqualFold(cmp.Or(e.As, e.Name), environment)
		}
		if declared.Mode == policy.Off || !slices.ContainsFunc(at.Policy.Environments, isIt) {
			continue
		}
		result, err := d.environments.Evaluate(github.WithoutCache(ctx), d.clients, control.RawInput{
			Spec:   declared.Spec,
			Target: control.Target{Org: at.Org, Repo: at.Repo, ID: declared.ID, Mode: declared.Mode, Now: at.Now, Policy: at.Policy},
		})
		if err != nil {
			return err
		}
		isAmiss := func(finding plan.Finding) bool { return finding.Status != plan.OK }
		if len(result.Changes) > 0 || slices.ContainsFunc(result.Findings, isAmiss) {
			return &control.Problem{Status: plan.Drifted, Message: "The secret waits until " + declared.ID + " is in line here."}
		}
	}
	return nil
}
