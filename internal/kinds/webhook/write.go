package webhook

import (
	"context"
	"net/http"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/internal/github"
)

const wouldLoseSecret = "The webhook has a secret that the policy does not name, and GitHub would remove it with an edit of " +
	"`events` or `active`. Name it under `secret`, or make the edit on GitHub."

// delivery is what one write leaves to remember, and to tell.
type delivery struct {
	sent secrets.Receipt
	note string
	// host is where this webhook went before.
	host string
}

func (k kind) Apply(
	ctx context.Context, clients *control.Clients, in input, change plan.Change,
) (control.Applied[memory, live], error) {
	d := &delivery{sent: in.Memory.Sent, host: in.Memory.Host}
	k.Write = d.write
	made, err := k.hooks.Apply(ctx, clients, collection.InputOf(in, in.Memory.Memory), change)
	return control.Applied[memory, live]{
		Resource: resourceOf(made.Memory, in.Spec.Items[0].Name), Note: d.note,
		Memory: memory{Memory: made.Memory, Sent: d.sent, Host: in.Memory.Host},
	}, err
}

func (d *delivery) write(
	ctx context.Context, clients *control.Clients, in itemsInput, action plan.Action, before, after collection.Item,
) (written hook, err error) {
	if action == plan.Delete {
		err := clients.GitHub.Send(ctx, http.MethodDelete, hookPath(in.Target, before.ID), nil)
		if github.IsNotFound(err) {
			return hook{}, nil
		}
		return hook{}, err
	}
	// Only an undo can ask for another URL, such as one to which someone had pointed the webhook.
	if len(in.Spec.Items) == 0 || after.Name != in.Spec.Items[0].Name {
		return hook{}, refusal("A webhook is pointed only at the URL that the policy gives it. Change the policy instead.")
	}
	// A repair approves no host. A repository's admin could otherwise release a held webhook everywhere, by making and deleting it.
	if after.Name != before.Name && secrets.Origin(after.Name) != d.host {
		if err := secrets.RecordHost(ctx, clients, hostsRecord, after.Name, nil); err != nil {
			return hook{}, err
		}
	}
	if action == plan.Create {
		return d.send(ctx, clients, in, http.MethodPost, in.Path()+"/hooks", after.Fields)
	}
	return d.update(ctx, clients, in, hookPath(in.Target, before.ID), after.Fields)
}

func (d *delivery) update(
	ctx context.Context, clients *control.Clients, in itemsInput, address string, changed fields.Set,
) (hook, error) {
	current, err := github.Get[hook](github.WithoutCache(ctx), clients.GitHub, address)
	if err != nil {
		return hook{}, err
	}
	if changed.Has(secrets.Field) && changed[secrets.Field] != secrets.ValueOf(in.Spec.Secret.Name) {
		d.note = "The earlier secret cannot be read from GitHub, so the webhook keeps the policy's."
		if len(changed) == 1 {
			return hook{}, refusal(d.note)
		}
	}
	whole := current.item().Fields.With(changed.Without(secrets.Field))
	if len(changed.Only(eventsField, activeField, secrets.Field)) > 0 {
		return d.send(ctx, clients, in, http.MethodPatch, address, whole)
	}
	// This route changes only the fields that it is given, and so keeps any secret.
	if err := clients.GitHub.Send(ctx, http.MethodPatch, address+"/config", configOf(in, whole)); err != nil {
		return hook{}, err
	}
	if d.sent.IsLatest(current.id(), current.UpdatedAt) {
		d.sent.Stamp = secrets.Written(current.UpdatedAt, time.Time{})
	}
	return current, nil
}

// send states a whole webhook, with its secret: GitHub removes one that is left out. The URL is always there too, so that the
// secret cannot land on one that someone else has just set.
func (d *delivery) send(
	ctx context.Context, clients *control.Clients, in itemsInput, method, address string, whole fields.Set,
) (written hook, err error) {
	config, fingerprint := configOf(in, whole), ""
	if secret := in.Spec.Secret; secret.Name != "" {
		config[secrets.Field], fingerprint, err = d.sent.Take(ctx, clients, in.Target, name, secret.Name, secret.URL)
	} else if whole[secrets.Field] == plan.Unreadable {
		err = refusal(wouldLoseSecret)
	}
	if err != nil {
		return hook{}, err
	}
	body := whole.Only(eventsField, activeField).With(fields.Set{"config": config})
	if method == http.MethodPost {
		body["name"] = "web"
	}
	written, err = github.Do[hook](ctx, clients.GitHub, method, address, body)
	if fingerprint != "" {
		d.sent = secrets.Receipt{ID: written.id(), Fingerprint: fingerprint, Stamp: secrets.Stamp{UpdatedAt: written.UpdatedAt}}
	}
	return written, err
}

func configOf(in itemsInput, whole fields.Set) fields.Set {
	config := whole.Only(contentField).With(fields.Set{"url": in.Spec.Items[0].Name, insecureField: "0"})
	if whole[insecureField] == true {
		config[insecureField] = "1"
	}
	return config
}

func refusal(message string) error { return &control.Problem{Status: plan.Drifted, Message: message} }
