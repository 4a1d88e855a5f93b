package handlers

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/palantir/go-githubapp/githubapp"

	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Events stores the work that events call for. It is a [githubapp.EventHandler].
type Events struct {
	engine *reconcile.Engine
	// kinds is a pointer because a released Events could be compared with ==, which a map would forbid.
	kinds *kindEvents
	late  bool
}

// kindEvents has the kinds' subscriptions, by the name of the event.
type kindEvents struct{ byName map[string][]subscription }

// NewEvents returns the handler of events for an engine.
func NewEvents(engine *reconcile.Engine) *Events {
	return &Events{engine: engine, kinds: &kindEvents{subscriptionsOf(engine.Kinds)}}
}

// Late returns the handler for deliveries that are caught up on. Their work has no culprit and no time.
func (h *Events) Late() *Events {
	late := *h
	late.late = true
	return &late
}

type account struct {
	ID    int64  `json:"id"`
	Login string `json:"login"`
}

// event has the fields of a payload that say where to look.
type event struct {
	Action       string  `json:"action"`
	Sender       account `json:"sender"`
	Organization account `json:"organization"`
	Installation struct {
		ID int64 `json:"id"`
	} `json:"installation"`
	Repository struct {
		ID    int64   `json:"id"`
		Name  string  `json:"name"`
		Owner account `json:"owner"`

		DefaultBranch string `json:"default_branch"`
	} `json:"repository"`
	gitEvent
	Changes struct {
		// Base is set when a pull request gets another base.
		Base  *struct{} `json:"base"`
		Owner struct {
			From struct {
				Organization account `json:"organization"`
			} `json:"from"`
		} `json:"owner"`
	} `json:"changes"`

	// echo is set if the App itself caused the event.
	echo bool
	// name and delivery are from the headers.
	name, delivery string
	// payload has the whole event, for the routes that need more of it.
	payload []byte
}

func (e *event) org() int64 {
	if e.Repository.Owner.ID != 0 {
		return e.Repository.Owner.ID
	}
	return e.Organization.ID
}

// Handles lists the events that are acted on.
func (h *Events) Handles() []string {
	names := slices.Collect(maps.Keys(routes))
	names = slices.AppendSeq(names, maps.Keys(watched))
	names = slices.AppendSeq(names, maps.Keys(h.kinds.byName))
	slices.Sort(names)
	return slices.Compact(names)
}

func (h *Events) isHandled(name string) bool {
	return routes[name] != nil || watched[name] != nil || h.kinds.byName[name] != nil
}

// Handle stores the work for one delivery.
func (h *Events) Handle(ctx context.Context, name, delivery string, payload []byte) error {
	if !h.isHandled(name) {
		return nil
	}
	e := &event{name: name, delivery: delivery, payload: payload}
	if err := e.parse(); err != nil {
		return e.invalid(err)
	}
	command, isCommand, err := commandIn(e)
	if err != nil {
		return e.invalid(err)
	}
	if isCommand {
		return h.storeCommand(ctx, e, command)
	}
	e.echo = h.engine.Installations.IsSelf(e.Sender.Login)
	items, err := h.route(ctx, e)
	if len(items) == 0 || err != nil {
		return err
	}
	cause := h.causeOf(e)
	if !e.echo {
		setCause(items, cause)
	}
	updates, err := h.updatesFor(ctx, e, cause)
	if err != nil {
		return err
	}
	return h.engine.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(noteUpdates(ctx, tx, updates), tx.Enqueue(ctx, items...))
	})
}

func (e *event) parse() error {
	if err := json.Unmarshal(e.payload, e); err != nil {
		return err
	}
	return cmp.Or(e.checkNames(), checkName("the delivery's id", e.delivery))
}

func (e *event) invalid(cause error) error {
	// The error of a number or a time quotes all of it, and is logged.
	return githubapp.ValidationError{EventType: e.name, DeliveryID: e.delivery, Cause: fmt.Errorf("%.300s", cause.Error())}
}

// route returns the engine's own work for an event, and the checks of the kinds that subscribe to it.
func (h *Events) route(ctx context.Context, e *event) ([]store.WorkItem, error) {
	items, err := workFor(ctx, h.engine.Store.Queries, e)
	if err != nil {
		return nil, err
	}
	for _, subscription := range h.kinds.byName[e.name] {
		if subscription.RouteBySpecs != nil {
			subscription.specs, err = h.engine.Store.SpecsOfKind(ctx, e.org(), subscription.kind.Name)
		}
		if err != nil {
			return nil, err
		}
		checks, err := subscription.route(e)
		if err != nil {
			return nil, e.invalid(err)
		}
		items = append(items, checks...)
	}
	return items, nil
}

func (h *Events) causeOf(e *event) store.Cause {
	cause := store.Cause{Event: e.name, Delivery: e.delivery, RepoName: e.Repository.Name, Late: h.late}
	if e.Action != "" {
		cause.Event += "." + e.Action
	}
	if !h.late {
		cause.Actor, cause.At = e.Sender.Login, time.Now().UTC()
	}
	return cause
}

// setCause notes the event in each item, so that a repair can name who caused the drift.
func setCause(items []store.WorkItem, cause store.Cause) {
	for i := range items {
		cause.Fields = items[i].Cause.Fields
		items[i].Cause = cause
	}
}

// changedFields names the fields that a repository event tells of.
func changedFields(action string, payload []byte) string {
	if action == "publicized" || action == "privatized" {
		return "visibility private"
	}
	if action == "updated" {
		return changedProperties(payload)
	}
	var edit struct {
		Changes json.RawMessage `json:"changes"`
	}
	var changes map[string]json.RawMessage
	if action != "edited" || json.Unmarshal(payload, &edit) != nil || len(edit.Changes) > largestText ||
		json.Unmarshal(edit.Changes, &changes) != nil {
		return ""
	}
	return joinFields(slices.Collect(maps.Keys(changes)))
}

// changedProperties names the custom properties whose values an event tells of, as a plan's differences do.
func changedProperties(payload []byte) string {
	type value struct {
		Name string `json:"property_name"`
	}
	var edit struct {
		Old []value `json:"old_property_values"`
		New []value `json:"new_property_values"`
	}
	if len(payload) > largestText || json.Unmarshal(payload, &edit) != nil {
		return ""
	}
	paths := map[string]bool{}
	for _, v := range slices.Concat(edit.Old, edit.New) {
		paths["properties."+strings.ToLower(v.Name)] = true
	}
	return joinFields(slices.Collect(maps.Keys(paths)))
}

func joinFields(names []string) string {
	fields := strings.Join(slices.Sorted(slices.Values(names)), " ")
	if checkName("changes", fields) != nil {
		// The repository is checked all the same, and the sender is blamed for nothing.
		return ""
	}
	return fields
}
