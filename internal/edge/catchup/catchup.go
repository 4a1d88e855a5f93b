// Package catchup acts on the webhooks that never arrived. GitHub does not send a failed delivery again, but it
// lists each one with its payload.
//
// The list runs from the newest back, while commands must run in the order in which they were written. So the list
// is first read down to where the last reading began, and only then are the failures replayed, the oldest first.
package catchup

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/palantir/go-githubapp/githubapp"
	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// requestsPerPoll bounds the work after a long outage. The rest waits for the next poll.
	requestsPerPoll = 200
	payloadsPerStep = 10
	// overlap is how far each reading goes back into the last, for deliveries that were listed late.
	overlap = 2 * time.Minute
)

// Extension returns the App's task of catching up. events must be safe to call twice for one delivery.
func Extension(events githubapp.EventHandler) reconcile.Extension {
	return reconcile.Extension{Task: "catch-up", Priority: store.Sweep, App: true, OnPoll: true,
		Run: func(ctx context.Context, env reconcile.Env, item store.WorkItem) (queue.Next, error) {
			return (&step{db: env.Store, client: env.GitHub(), events: events}).run(ctx, item)
		}}
}

// listCursor is how far the list of deliveries has been read.
type listCursor struct {
	// Floor is when this store began. What failed before was for another store to act on, or for none.
	Floor time.Time `json:"floor"`
	// Read is the newest delivery of the last whole reading, and Reading that of the one under way.
	Read    time.Time `json:"read,omitzero"`
	Reading time.Time `json:"reading,omitzero"`
	// Page is where the reading under way goes on.
	Page string `json:"page,omitempty"`
}

const cursorNote store.Note[listCursor] = "catch_up"

// cutoff is the time before which no delivery is of interest.
func (b listCursor) cutoff() time.Time {
	return slices.MaxFunc([]time.Time{b.Floor, b.Read.Add(-overlap), time.Now().Add(-store.DeliveryLife)}, time.Time.Compare)
}

type attempt struct {
	ID         int64     `json:"id"`
	GUID       string    `json:"guid"`
	At         time.Time `json:"delivered_at"`
	Status     int       `json:"status_code"`
	Redelivery bool      `json:"redelivery"`
	Event      string    `json:"event"`
}

// step is about a second of catching up. The work item's cursor counts the requests made since the poll.
type step struct {
	db     *store.Store
	client *github.Client
	events githubapp.EventHandler
	spent  int
}

func (s *step) run(ctx context.Context, item store.WorkItem) (queue.Next, error) {
	s.spent, _ = strconv.Atoi(item.Cursor)
	cursor, err := cursorNote.Get(ctx, s.db.Queries, store.App)
	// A retry reads the list first, so that an outage of GitHub is not counted against one delivery.
	if err == nil && (cursor.Page != "" || s.spent == 0 || item.Attempts > 0) {
		cursor, err = s.readPage(ctx, cursor)
	}
	more := cursor.Page != ""
	if err == nil && !more {
		more, err = s.replay(ctx)
	}
	if err != nil || !more {
		return queue.Next{}, err
	}
	if s.spent >= requestsPerPoll {
		zerolog.Ctx(ctx).Warn().Msg("more failed deliveries remain; catching up goes on at the next poll")
		return queue.Next{}, nil
	}
	return queue.Next{Cursor: strconv.Itoa(s.spent)}, nil
}

// readPage stores the failures of one page, together with the place of the next.
func (s *step) readPage(ctx context.Context, before listCursor) (cursor listCursor, err error) {
	cursor = before
	if cursor.Floor.IsZero() {
		head, err := s.db.Head(ctx)
		if head.Number == 0 || err != nil {
			return cursor, err
		}
		cursor.Floor = head.At.Truncate(time.Second)
	}
	attempts, next, err := s.list(ctx, cursor.Page)
	if err != nil {
		return cursor, err
	}
	cutoff := cursor.cutoff()
	if len(attempts) == 0 || attempts[len(attempts)-1].At.Before(cutoff) {
		next = ""
	}
	if cursor.Page == "" && len(attempts) > 0 {
		cursor.Reading = attempts[0].At
	}
	cursor.Page = next
	if next == "" && !cursor.Reading.IsZero() {
		cursor.Read, cursor.Reading = cursor.Reading, time.Time{}
	}
	handled := s.events.Handles()
	attempts = slices.DeleteFunc(attempts, func(a attempt) bool {
		return a.At.Before(cutoff) || !slices.Contains(handled, a.Event) || a.Status/100 == 2 && !a.Redelivery
	})
	if cursor == before && len(attempts) == 0 {
		return cursor, nil
	}
	return cursor, s.db.Update(ctx, func(tx *store.Tx) error {
		for _, a := range attempts {
			record := tx.AddFailedDelivery
			if a.Status/100 == 2 {
				record = tx.SettleDelivery
			}
			if err := record(ctx, store.Delivery{GUID: a.GUID, ID: a.ID, At: a.At}); err != nil {
				return err
			}
		}
		return cursorNote.Put(ctx, tx, store.App, cursor)
	})
}

// list is not filtered by status: GitHub's "failure" leaves out redirects, and attempts that got no answer.
func (s *step) list(ctx context.Context, page string) (attempts []attempt, next string, err error) {
	s.spent++
	if page == "" {
		attempts, next, err = github.Page[attempt](ctx, s.client, "/app/hook/deliveries", "")
		if github.IsNotFound(err) {
			// The App has no webhook.
			return nil, "", nil
		}
		return attempts, next, err
	}
	attempts, next, err = github.Page[attempt](github.AsLog(github.WithoutCache(ctx)), s.client, page, "")
	if github.IsRefused(err) || github.IsNotFound(err) {
		// The cursor has expired, so the reading starts over.
		return s.list(ctx, "")
	}
	return attempts, next, err
}

// replay acts on the oldest failed deliveries, and reports whether there may be more.
func (s *step) replay(ctx context.Context) (more bool, err error) {
	failed, err := s.db.FailedDeliveries(ctx, payloadsPerStep)
	if err != nil {
		return false, err
	}
	for _, d := range failed {
		if err := s.handle(ctx, d); err != nil {
			if _, limited := errors.AsType[*github.RateLimitError](err); limited {
				return false, err
			}
			return false, errors.Join(err, s.db.Update(ctx, func(tx *store.Tx) error { return tx.DeferDelivery(ctx, d) }))
		}
		if err := s.db.Update(ctx, func(tx *store.Tx) error { return tx.SettleDelivery(ctx, d) }); err != nil {
			return false, err
		}
	}
	return len(failed) == payloadsPerStep, nil
}

func (s *step) handle(ctx context.Context, d store.Delivery) error {
	type delivery struct {
		Event   string `json:"event"`
		Request struct {
			Payload json.RawMessage `json:"payload"`
		} `json:"request"`
	}
	s.spent++
	found, err := github.Get[delivery](github.WithoutCache(ctx), s.client, github.Path("/app/hook/deliveries/%d", d.ID))
	if err == nil {
		err = s.events.Handle(ctx, found.Event, d.GUID, found.Request.Payload)
	}
	log := zerolog.Ctx(ctx).With().Str("delivery", d.GUID).Time("sent", d.At).Logger()
	if _, malformed := errors.AsType[githubapp.ValidationError](err); malformed || github.IsNotFound(err) || github.IsRefused(err) {
		log.Warn().Err(err).Msg("cannot catch up on a failed delivery; polls and sweeps cover all but commands")
		return nil
	}
	if err == nil {
		log.Info().Str("event", found.Event).Msg("caught up on a failed delivery")
	}
	return err
}
