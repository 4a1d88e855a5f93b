package teams

import (
	"context"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// batchesKept is how many orgs' batches are held. Each is of use for one pass.
const batchesKept = 32

// batch is all of an org's teams, as GraphQL showed them. It is empty if GraphQL did not.
type batch struct {
	readAt time.Time
	known  people.Known
	teams  map[int64]people.Team
}

type batchKey struct {
	client *github.Client
	org    int64
}

// batches shares one batch among the controls of a pass. The client's cache would have each control decode it anew, and
// would read it again after every write, although a write to one team changes no other.
type batches struct{ latest *lru.Cache[batchKey, batch] }

func newBatches() *batches {
	latest, _ := lru.New[batchKey, batch](batchesKept) // fails only for a size of 0
	return &batches{latest}
}

func (b *batches) get(ctx context.Context, d people.Directory) batch {
	key, since := batchKey{d.Clients.GitHub, d.Target.Org.ID}, github.FreshSince(ctx)
	last, _ := b.latest.Get(key)
	if !since.IsZero() && !last.readAt.Before(since) {
		return last
	}
	fresh := batch{readAt: time.Now(), teams: map[int64]people.Team{}}
	teams, err := d.AllTeams(ctx)
	if err != nil {
		zerolog.Ctx(ctx).Debug().Err(err).Msg("teams are read one by one")
	}
	for _, team := range teams {
		fresh.known.Add(team.Account)
		fresh.teams[team.ID] = team
	}
	b.latest.Add(key, fresh)
	return fresh
}

// readFromBatch is false if the batch does not show the team whole.
func (r reader) readFromBatch(ctx context.Context, b batch) (l live, shown bool, err error) {
	if len(b.teams) == 0 {
		return live{}, false, nil
	}
	l.found, err = r.Team(ctx, r.in.Spec.Name, b.known)
	l.team, shown = b.teams[l.found.ID]
	if err != nil || !shown {
		return live{}, false, err
	}
	if listsPeople(r.in.Spec) && l.team.Members == nil {
		l.team.Members, _ = r.MembersOf(ctx, l.team) // After a failure, REST is asked.
		shown = l.team.Members != nil
	}
	if !shown {
		return live{}, false, nil
	}
	err = r.readWanted(ctx, &l, b.known)
	return l, true, err
}

func isInLine(result control.Result[memory]) bool {
	return len(result.Changes) == 0 && (&plan.Plan{Findings: result.Findings}).Status() == plan.OK
}
