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
	late   bool
}

// NewEvents returns the handler of events for an engine.
func NewEvents(engine *reconcile.Engine) *Events {
	return &Events{engine: engine}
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
	Ruleset struct {
		ID         int64  `json:"id"`
		SourceType string `json:"source_type"`
	} `json:"repository_ruleset"`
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
}

func (e *event) org() int64 {
	if e.Repository.Owner.ID != 0 {
		return e.Repository.Owner.ID
	}
	return e.Organization.ID
}

// Handles lists the events that are acted on.
func (*Events) Handles() []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(routes)), maps.Keys(watched)))))
}

func isHandled(name string) bool { return routes[name] != nil || watched[name] != nil }

// Handle stores the work for one delivery.
func (h *Events) Handle(ctx context.Context, name, delivery string, payload []byte) error {
	if !isHandled(name) {
		return nil
	}
	var e event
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
	e.echo = h.engine.IsSelf(e.Sender.Login)
	items, err := scopesFor(ctx, h.engine.Store.Queries, name, &e)
	if len(items) == 0 || err != nil {
		return err
	}
	if !e.echo {
		cause := store.Cause{Actor: e.Sender.Login, Event: name + "." + e.Action, Delivery: delivery, At: time.Now().UTC(), RepoName: e.Repository.Name}
		switch name {
		case "repository":
			cause.Fields = changedFields(e.Action, payload)
		case "security_and_analysis":
			cause.Event, cause.Fields = name, changedFeatures(payload)
		}
		if h.late {
			cause.Late, cause.Actor, cause.At = true, "", time.Time{}
		}
		for i := range items {
			items[i].Cause = cause
		}
	}
	return h.engine.Store.Enqueue(ctx, items...)
}

// changedFields names the fields that a repository event tells of, so that its sender is blamed for no other.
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
	fields := strings.Join(slices.Sorted(maps.Keys(changes)), " ")
	if checkName("changes", fields) != nil {
		// The repository is looked at all the same, and the sender is blamed for nothing.
		return ""
	}
	return fields
}
