package facts

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/github"
)

// BatchSize is the most repositories that one query asks for. A caller does best to read this many at a time.
const BatchSize = 50

const (
	// A batch that was halved doubles again after growAfter without a time-out.
	growAfter = 10 * time.Minute
	// A part of the query that the server refused is left out for dropFor.
	dropFor = time.Hour
	// After a query that failed whole, or a server without GraphQL, none is sent for pauseFor.
	pauseFor = 5 * time.Minute
)

// Reader reads batches, and remembers for each org what works there. The zero value is ready, and safe for concurrent use.
type Reader struct {
	// Now is the clock. If it is nil, the system's is used.
	Now func() time.Time

	mu   sync.Mutex
	orgs map[string]*limits
}

// limits is what earlier queries in one org have run into.
type limits struct {
	size        int
	resizedAt   time.Time
	pausedUntil time.Time
	// dropped has the time until which each selection or inline fragment is left out.
	dropped map[string]time.Time
}

// Read returns what GraphQL shows of some repositories of one org, by id. Any of them may be missing.
func (r *Reader) Read(
	ctx context.Context, client *github.Client, org string, repos []Ref, selections []Selection,
) map[int64]Repo {
	selections = slices.Compact(slices.Sorted(slices.Values(selections)))
	shown := make(map[int64]Repo, len(repos))
	// The answers are large, and the caller holds them for as long as they are of use.
	ctx = github.WithoutCache(ctx)
	for len(repos) > 0 && ctx.Err() == nil {
		q := r.next(org, repos, selections)
		if q == nil {
			break
		}
		if r.ask(ctx, client, q, shown) {
			repos = repos[len(q.repos):]
		}
	}
	return shown
}

// next returns the query for as many of the repositories as fit, or nil if none should be sent.
func (r *Reader) next(org string, repos []Ref, selections []Selection) (q *query) {
	r.update(org, func(l *limits, now time.Time) {
		if l.size < BatchSize && now.Sub(l.resizedAt) >= growAfter {
			l.size, l.resizedAt = min(2*l.size, BatchSize), now
		}
		if !now.Before(l.pausedUntil) {
			q = newQuery(org, repos[:min(l.size, len(repos))], selections, func(part string) bool { return now.Before(l.dropped[part]) })
		}
	})
	if q == nil || len(q.selections) == 0 {
		return nil
	}
	return q
}

// ask sends a query and adds its answer to shown. It is false if it has narrowed or paused the next query instead.
func (r *Reader) ask(ctx context.Context, client *github.Client, q *query, shown map[int64]Repo) (done bool) {
	var data answer
	err := client.Query(ctx, q.text.String(), q.variables(), &data)
	var problems []github.QueryProblem
	partial, isPartial := errors.AsType[*github.QueryError](err)
	if isPartial {
		problems = partial.Problems
	}
	failed, located := failuresOf(problems)
	unwanted := q.refused(data, failed)
	if data == nil {
		unwanted = q.unknownParts(problems)
	}
	log := zerolog.Ctx(ctx)
	switch {
	case ctx.Err() != nil:
	case github.IsTooHeavy(err) && len(q.repos) > 1:
		log.Debug().Err(err).Int("repositories", len(q.repos)).Msg("A GraphQL query was too heavy, and is halved")
		r.update(q.org, func(l *limits, now time.Time) { l.size, l.resizedAt = min(l.size, len(q.repos)/2), now })
	case len(unwanted) > 0 && !github.IsTooHeavy(err):
		// The refusal of a field that cannot be null takes the whole repository with it, so the rest is asked for again.
		log.Info().Err(err).Msg("GitHub refuses a part of a GraphQL query, which is read by REST instead")
		r.update(q.org, func(l *limits, now time.Time) {
			for _, part := range unwanted {
				l.dropped[part] = now.Add(dropFor)
			}
		})
	case data != nil && located && (err == nil || isPartial):
		q.collect(data, failed, shown)
		return true
	default:
		log.Debug().Err(err).Msg("Repositories are read by REST for a while")
		r.update(q.org, func(l *limits, now time.Time) {
			l.pausedUntil = now.Add(pauseFor)
			if github.IsTooHeavy(err) {
				// Even one repository has failed, so the cause was an outage and not the size.
				l.size = BatchSize
			}
		})
	}
	return false
}

func (r *Reader) update(org string, change func(l *limits, now time.Time)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.orgs == nil {
		r.orgs = map[string]*limits{}
	}
	if r.orgs[org] == nil {
		r.orgs[org] = &limits{size: BatchSize, dropped: map[string]time.Time{}}
	}
	now := time.Now
	if r.Now != nil {
		now = r.Now
	}
	change(r.orgs[org], now())
}
