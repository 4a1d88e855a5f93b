package handlers

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// routes gives the work for each event about installations and repositories themselves. The kinds declare all other events.
var routes = map[string]func(*event) []store.WorkItem{
	"ping":                      nowhere,
	"installation":              installationChanged,
	"installation_repositories": installationChanged,
	"installation_target":       installationChanged,
	"organization":              organizationChanged,
	"repository":                repositoryEdited,
	"custom_property_values":    repositoryEdited,
	"custom_property":           propertyRedefined,
	"team":                      teamChanged,
	"issues":                    nowhere,
	"issue_comment":             nowhere,
}

func nowhere(*event) []store.WorkItem { return nil }

func installationChanged(e *event) []store.WorkItem {
	if e.Installation.ID == 0 {
		return nil
	}
	return []store.WorkItem{work.Installation(strconv.FormatInt(e.Installation.ID, 10))}
}

func organizationChanged(e *event) []store.WorkItem {
	if strings.HasPrefix(e.Action, "member_") {
		return nil
	}
	return installationChanged(e)
}

// propertyRedefined has the repositories listed, since a new default or a deletion changes their values without an event for
// each. After the App's own write, the loop lists them anyway.
func propertyRedefined(e *event) []store.WorkItem {
	if e.echo || e.org() == 0 {
		return nil
	}
	return []store.WorkItem{work.ListForRecord(e.org())}
}

// teamChanged keeps current the selectors that name teams. It takes echoes too, since the App's own grants count.
func teamChanged(e *event) []store.WorkItem {
	if e.org() == 0 {
		return nil
	}
	return []store.WorkItem{work.NewItem(e.org(), work.TaskTeams, store.Repair)}
}

// repositoryChanged takes echoes too, because the stored facts must follow the App's own edits.
func repositoryChanged(e *event) []store.WorkItem {
	if e.Repository.ID == 0 || e.org() == 0 {
		return nil
	}
	items := []store.WorkItem{work.Repo(e.org(), e.Repository.ID)}
	if from := e.Changes.Owner.From.Organization.ID; from != 0 {
		items = append(items, work.Repo(from, e.Repository.ID))
	}
	return items
}

// repositoryEdited also names the fields that changed, so that the sender is blamed for no other.
func repositoryEdited(e *event) []store.WorkItem {
	items := repositoryChanged(e)
	if e.echo {
		return items
	}
	for i := range items {
		items[i].Cause.Fields = changedFields(e.Action, e.payload)
	}
	return items
}

// subscription is one kind's interest in an event.
type subscription struct {
	control.Event
	kind control.Descriptor
	// specs are those of the kind's controls in the org of the event in hand, if the kind asks for them.
	specs []json.RawMessage
}

func subscriptionsOf(kinds []control.Driver) map[string][]subscription {
	byEvent := map[string][]subscription{}
	for _, kind := range kinds {
		for _, event := range kind.Describe().Events {
			byEvent[event.Name] = append(byEvent[event.Name], subscription{Event: event, kind: kind.Describe()})
		}
	}
	return byEvent
}

// route returns the check that an event calls for. It leaves out the App's own events, of which one write can bring thousands.
func (s subscription) route(e *event) (items []store.WorkItem, err error) {
	triggers, err := s.triggers(e)
	if err != nil || e.echo || e.org() == 0 {
		return nil, err
	}
	for _, trigger := range triggers {
		items = append(items, s.workFor(e, trigger)...)
		err = errors.Join(err, checkName("the resource's id", trigger.Resource))
	}
	return items, err
}

func (s subscription) triggers(e *event) ([]control.Trigger, error) {
	switch {
	case s.RouteBySpecs != nil && len(s.specs) == 0:
		return nil, nil
	case s.RouteBySpecs != nil:
		return s.RouteBySpecs(e.Action, e.payload, s.specs)
	case s.Route != nil:
		trigger, err := s.Route(e.Action, e.payload)
		return []control.Trigger{trigger}, err
	}
	return []control.Trigger{{}}, nil
}

func (s subscription) workFor(e *event, trigger control.Trigger) (items []store.WorkItem) {
	switch {
	case trigger.Ignore:
	case s.kind.EditsRepo:
		items = repositoryChanged(e)
	case trigger.InOrg:
		items = append(items, work.Check(e.org(), 0, s.kind.Family, trigger.Resource))
	default:
		items = append(items, work.Check(e.org(), e.Repository.ID, s.kind.Family, trigger.Resource))
	}
	for i := range items {
		items[i].Cause.Fields = joinFields(trigger.Fields)
	}
	return items
}
