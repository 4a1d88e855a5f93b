package web

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	eventsByDefault = 100
	mostEvents      = 1000
)

// eventList is a part of the stream of events. Only the API has it.
type eventList struct {
	Events []events.Event `json:"events"`
	// Next is the value of "after" for the next request, even if there is nothing more yet.
	Next string `json:"next"`
	More bool   `json:"more"`
}

func (eventList) title() string { return "Events" }

func (d *dashboard) events(r *http.Request, v *viewer) (list eventList, err error) {
	list = eventList{Events: []events.Event{}, Next: r.FormValue("after")}
	limit := eventsByDefault
	if text := r.FormValue("limit"); text != "" {
		if limit, err = strconv.Atoi(text); err != nil || limit < 1 || limit > mostEvents {
			return list, badRequest("`limit` must be a whole number from 1 to " + strconv.Itoa(mostEvents) + ".")
		}
	}
	if v.unconfirmed {
		// The cursor would move past the events of an org that is hidden only for now.
		return list, accessUnconfirmed()
	}
	// A token goes on reading an org that has removed the App, or it would never learn of that.
	who := events.Audience{Orgs: store.OrgSet{IDs: v.tokenOrgs}, SeesPolicy: v.seesAllOrgs}
	switch {
	case v.Admin:
		who = events.Everyone()
	case v.tokenOrgs == nil && len(v.orgs) == 0:
		return list, nil
	case v.tokenOrgs == nil:
		who.Orgs.IDs = v.ids()
	}
	var cursor events.Cursor
	cursor.Number, err = d.Events.Resume(r.Context(), list.Next)
	switch {
	case errors.Is(err, events.ErrNotAnID):
		return list, badRequest("`after`: " + err.Error() + ".")
	case errors.Is(err, events.ErrGone):
		return list, &notice{Status: http.StatusGone, Text: "`after`: " + err.Error() + "."}
	case err != nil:
		return list, err
	}
	for event, err := range d.Events.Read(r.Context(), who, &cursor) {
		if list.More = len(list.Events) == limit; list.More || err != nil {
			return list, err
		}
		list.Events, list.Next = append(list.Events, event), event.ID
	}
	return list, nil
}
