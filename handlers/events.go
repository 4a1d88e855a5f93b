package handlers

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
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

// routes gives the smallest scopes that cover each event.
var routes = map[string]func(*event) []store.Scope{
	"ping":                      nowhere,
	"installation":              installationChanged,
	"installation_repositories": installationChanged,
	"installation_target":       installationChanged,
	"organization":              organizationChanged,
	"repository":                repositoryChanged,
	"custom_property_values":    repositoryChanged,
	"repository_ruleset":        rulesetChanged,
	"custom_property":           checks("property"),
	"team":                      teamChanged,
	"issues":                    nowhere,
	"issue_comment":             nowhere,
	"release":                   checks("attestations"),
}

func nowhere(*event) []store.Scope { return nil }

func installationChanged(e *event) []store.Scope {
	if e.Installation.ID == 0 {
		return nil
	}
	return []store.Scope{reconcile.Installation(strconv.FormatInt(e.Installation.ID, 10))}
}

func organizationChanged(e *event) []store.Scope {
	if strings.HasPrefix(e.Action, "member_") {
		return nil
	}
	return installationChanged(e)
}

// repositoryChanged takes echoes too, because the stored facts must follow the App's own edits.
func repositoryChanged(e *event) []store.Scope {
	if e.Repository.ID == 0 || e.org() == 0 {
		return nil
	}
	scopes := []store.Scope{reconcile.Repo(e.org(), e.Repository.ID)}
	if from := e.Changes.Owner.From.Organization.ID; from != 0 {
		scopes = append(scopes, reconcile.Repo(from, e.Repository.ID))
	}
	return scopes
}

func rulesetChanged(e *event) []store.Scope {
	if e.echo || e.org() == 0 {
		return nil
	}
	repo := e.Repository.ID
	if e.Ruleset.SourceType == "Organization" {
		repo = 0
	}
	return []store.Scope{reconcile.Check(e.org(), repo, "ruleset", strconv.FormatInt(e.Ruleset.ID, 10))}
}

// teamChanged has the rulesets' actors resolved again. Access to repositories is no concern of theirs.
func teamChanged(e *event) []store.Scope {
	if strings.HasSuffix(e.Action, "_repository") {
		return nil
	}
	return checks("ruleset")(e)
}

// checks looks at a family of controls where the event happened.
func checks(family string) func(*event) []store.Scope {
	return func(e *event) []store.Scope {
		if e.echo || e.org() == 0 {
			return nil
		}
		return []store.Scope{reconcile.Check(e.org(), e.Repository.ID, family, "")}
	}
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
	if err := json.Unmarshal(payload, &e); err != nil {
		return githubapp.ValidationError{EventType: name, DeliveryID: delivery, Cause: err}
	}
	if c, found, err := commandIn(name, &e, payload); err != nil {
		return githubapp.ValidationError{EventType: name, DeliveryID: delivery, Cause: err}
	} else if found {
		return h.storeCommand(ctx, &e, c)
	}
	e.echo = h.engine.IsSelf(e.Sender.Login)
	scopes, err := scopesFor(ctx, h.engine.Store.Queries, name, &e)
	if len(scopes) == 0 || err != nil {
		return err
	}
	if !e.echo {
		cause := store.Cause{Actor: e.Sender.Login, Event: name + "." + e.Action, Delivery: delivery, At: time.Now().UTC(), RepoName: e.Repository.Name}
		if name == "repository" {
			cause.Fields = changedFields(e.Action, payload)
		}
		if h.late {
			cause.Late, cause.Actor, cause.At = true, "", time.Time{}
		}
		for i := range scopes {
			scopes[i].Cause = cause
		}
	}
	return h.engine.Store.Mark(ctx, scopes...)
}

// changedFields names the fields that a repository event tells of, so that its sender is blamed for no other.
func changedFields(action string, payload []byte) string {
	if action == "publicized" || action == "privatized" {
		return "visibility private"
	}
	var edit struct {
		Changes map[string]json.RawMessage `json:"changes"`
	}
	if action != "edited" || json.Unmarshal(payload, &edit) != nil {
		return ""
	}
	return strings.Join(slices.Sorted(maps.Keys(edit.Changes)), " ")
}
