package simulator

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"
)

const (
	deliveriesKept = 10_000
	// firstDeliveryID is too large for a float64 to hold exactly, as GitHub's delivery ids are.
	firstDeliveryID = 1 << 61
)

// A Delivery is one finished attempt to send a webhook. Attempts at one event share their GUID.
type Delivery struct {
	ID            int64
	GUID          string
	Event, Action string
	Payload       []byte
	Redelivery    bool
	Sent          time.Time
	Duration      time.Duration
	Status        int // 0 when there was no answer

	installationID, repoID int64
}

func (s *Sim) recordDelivery(d Delivery) {
	d.ID = firstDeliveryID + s.nextID()
	if d.Sent.IsZero() {
		d.Sent = time.Now()
	}
	s.hooks.deliveries = appendBounded(s.hooks.deliveries, d, deliveriesKept)
}

// Deliveries returns the latest finished deliveries, oldest first.
func (s *Sim) Deliveries() []Delivery {
	defer s.reading()()
	return slices.Clone(s.hooks.deliveries)
}

// Redeliver sends a delivery again under the same GUID, as the button on GitHub's page does.
func (s *Sim) Redeliver(d Delivery) {
	defer s.writing()()
	s.redeliver(d)
}

func (s *Sim) redeliver(d Delivery) {
	d.Redelivery = true
	s.enqueue(attempt{Delivery: d})
}

func (d Delivery) succeeded() bool { return d.Status/100 == 2 }

func (d Delivery) json() object {
	status := "Invalid HTTP Response: " + formatID(int64(d.Status))
	if d.succeeded() {
		status = "OK"
	} else if d.Status == 0 {
		status = "failed to connect to host"
	}
	return object{
		"id": d.ID, "guid": d.GUID, "delivered_at": timestamp(d.Sent), "redelivery": d.Redelivery, "duration": d.Duration.Seconds(),
		"status": status, "status_code": d.Status, "event": d.Event, "action": orNull(d.Action),
		"installation_id": orNull(d.installationID), "repository_id": orNull(d.repoID), "throttled_at": nil,
	}
}

func (s *Sim) deliveryRoutes() {
	s.route("GET /app/hook/deliveries", appJWT(), listDeliveries)
	s.route("GET /app/hook/deliveries/{delivery_id}", appJWT(), withDelivery(func(d Delivery) reply {
		return ok(merged(d.json(), object{
			"url":      s.opts.WebhookURL,
			"request":  object{"headers": s.deliveryHeaders(s.opts.WebhookSecret, d), "payload": json.RawMessage(d.Payload)},
			"response": object{"headers": object{}, "payload": ""},
		}))
	}))
	s.route("POST /app/hook/deliveries/{delivery_id}/attempts", appJWT(), withDelivery(func(d Delivery) reply {
		s.redeliver(d)
		return accepted(object{})
	}))
	showConfig := func(*call) reply {
		if s.opts.WebhookURL == "" {
			return notFound()
		}
		return ok(object{"url": s.opts.WebhookURL, "content_type": "json", "secret": "********", "insecure_ssl": "0"})
	}
	s.route("GET /app/hook/config", appJWT(), showConfig)
	s.route("PATCH /app/hook/config", appJWT(), func(c *call) reply {
		var in struct{ URL, Secret string }
		if err := c.decode(&in); err != nil {
			return malformed(err)
		}
		s.opts.WebhookURL, s.opts.WebhookSecret = cmp.Or(in.URL, s.opts.WebhookURL), cmp.Or(in.Secret, s.opts.WebhookSecret)
		return showConfig(c)
	})
}

func (h *hooks) position(id int64) (int, bool) {
	return slices.BinarySearchFunc(h.deliveries, id, func(d Delivery, id int64) int { return cmp.Compare(d.ID, id) })
}

func withDelivery(handle func(Delivery) reply) func(*call) reply {
	return func(c *call) reply {
		if i, found := c.sim.hooks.position(c.id("delivery_id")); found {
			return handle(c.sim.hooks.deliveries[i])
		}
		return notFound()
	}
}

// listDeliveries lists the newest first. A cursor leads to those older than the page that gave it.
func listDeliveries(c *call) reply {
	older := c.sim.hooks.deliveries
	if cursor := c.query.Get("cursor"); cursor != "" {
		id := parseID(strings.TrimPrefix(cursor, "v1_"))
		if id == 0 {
			return failure(http.StatusBadRequest, "Invalid cursor")
		}
		end, _ := c.sim.hooks.position(id)
		older = older[:end]
	}
	var listed []Delivery
	for _, d := range slices.Backward(older) {
		if status := c.query.Get("status"); status != "" && d.succeeded() != (status == "success") {
			continue
		}
		if len(listed) == c.perPage() {
			c.link("next", "cursor", "v1_"+formatID(listed[len(listed)-1].ID))
			break
		}
		listed = append(listed, d)
	}
	return ok(mapped(listed, Delivery.json))
}
