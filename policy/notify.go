package policy

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
)

const maxRoutes = 20

// EventType says what an event is about.
type EventType string

// The types of event.
const (
	EventRepair    EventType = "repair"
	EventDrift     EventType = "drift"
	EventHold      EventType = "hold"
	EventRollout   EventType = "rollout"
	EventUpkeep    EventType = "upkeep"
	EventWaiver    EventType = "waiver"
	EventPause     EventType = "pause"
	EventBypass    EventType = "bypass"
	EventSelection EventType = "selection"
	EventAccess    EventType = "access"
	EventCoverage  EventType = "coverage"
	EventPolicy    EventType = "policy"
	EventAlert     EventType = "alert"
)

// EventTypes lists them all.
func EventTypes() []EventType {
	return []EventType{
		EventRepair, EventDrift, EventHold, EventRollout, EventUpkeep, EventWaiver, EventPause,
		EventBypass, EventSelection, EventAccess, EventCoverage, EventPolicy, EventAlert,
	}
}

// Route is an entry of notify: a receiver, and the events that are posted to it.
type Route struct {
	// Name is in lower case.
	Name string `json:"name"`
	// URLSecret and SigningSecret name the operator's secrets, in upper case. The latter may be empty.
	URLSecret     string `json:"url_secret"`
	SigningSecret string `json:"signing_secret,omitempty"`
	Format        string `json:"format"` // slack or json
	// On is nil for every type, and Severity empty for every severity.
	On       []EventType `json:"on,omitempty"`
	Severity Severity    `json:"severity,omitempty"`
}

// Takes reports whether an event is posted to the route.
func (r Route) Takes(event EventType, severity Severity) bool {
	return (r.On == nil || slices.Contains(r.On, event)) && (r.Severity == "" || severity.Compare(r.Severity) >= 0)
}

// Secrets returns the names of the secrets that the route needs.
func (r Route) Secrets() []string {
	if r.SigningSecret == "" {
		return []string{r.URLSecret}
	}
	return []string{r.URLSecret, r.SigningSecret}
}

var cleanRouteName = matching(`[\w.-]{1,64}`, "a route's name: use at most 64 letters, digits and . _ -")

func notifyKey() shape.Shape {
	var types []string
	for _, t := range EventTypes() {
		types = append(types, string(t))
	}
	return shape.Object("notify",
		shape.Text("name").Cleaned(cleanRouteName).Require(),
		shape.Text("url_secret").Cleaned(cleanSecretName).Require().
			About("The NAME in PLUMBLINE_SECRET_NAME that holds the receiver's address. Never the address."),
		shape.Text("signing_secret").Cleaned(cleanSecretName).
			About("The NAME of the secret that signs each request, in X-Hub-Signature-256."),
		shape.Enum("format", "slack", "json").About("slack, the default, posts messages for people. json posts each CloudEvent."),
		shape.Enum("on", types...).SomeOf().About("The types of event to post. By default, all."),
		severityKey().About("The least severity to post. By default, all."),
	).List().AtMost(maxRoutes).Nullable().About("Where events are posted.")
}

// readRoutes returns the entries of notify. It does so only if the policy has no other error.
func (l *loader) readRoutes(list *node) []Route {
	if list != nil {
		l.checkNames(list)
	}
	if l.failed() {
		return nil
	}
	var routes []Route
	for _, item := range list.all() {
		item.ensure("format", "slack")
		route := typed[Route](item)
		route.Name = nameOf(item)
		routes = append(routes, route)
	}
	return routes
}
