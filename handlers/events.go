package handlers

import (
	"cmp"
	"context"
	"encoding/json"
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
	e := event{payload: payload}
	invalid := func(cause error) error {
		// The error of a number or a time quotes all of it, and is logged.
		return githubapp.ValidationError{EventType: name, DeliveryID: delivery, Cause: fmt.Errorf("%.300s", cause.Error())}
	}
	if err := json.Unmarshal(payload, &e); err != nil {
		return invalid(err)
	}
	if err := cmp.Or(e.checkNames(), checkName("the delivery's id", delivery)); err != nil {
		return invalid(err)
	}
	if c, found, err := commandIn(name, &e, payload); err != nil {
		return invalid(err)
	} else if found {
		return h.storeCommand(ctx, &e, c)
	}
	e.echo = h.engine.Installations.IsSelf(e.Sender.Login)
	items, err := workFor(ctx, h.engine.Store.Queries, name, &e)
	if err != nil {
		return err
	}
	for _, subscription := range h.kinds.byName[name] {
		checks, err := subscription.route(&e, payload)
		if err != nil {
			return invalid(err)
		}
		items = append(items, checks...)
	}
	if len(items) == 0 {
		return nil
	}
	if !e.echo {
		cause := store.Cause{Event: name, Delivery: delivery, RepoName: e.Repository.Name, Late: h.late}
		if e.Action != "" {
			cause.Event += "." + e.Action
		}
		if !h.late {
			cause.Actor, cause.At = e.Sender.Login, time.Now().UTC()
		}
		for i := range items {
			cause.Fields = items[i].Cause.Fields
			items[i].Cause = cause
		}
	}
	return h.engine.Store.Enqueue(ctx, items...)
}

// changedFields names the fields that a repository event tells of.
func changedFields(action string, payload []byte) string {
	if action == "publicized" || action == "privatized" {
		return "visibility private"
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

func joinFields(names []string) string {
	fields := strings.Join(slices.Sorted(slices.Values(names)), " ")
	if checkName("changes", fields) != nil {
		// The repository is checked all the same, and the sender is blamed for nothing.
		return ""
	}
	return fields
}
