package command

import (
	"cmp"
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// After freeOutsiders comments from outsiders, each within waryTime of the last, an org's authors are
	// looked up in its list of members, which is read once per rosterLife at most.
	freeOutsiders = 5
	waryTime      = time.Hour
	rosterLife    = time.Minute
)

// admit ignores a comment from someone who is neither a member nor a collaborator, and acknowledges any other.
func (c *call) admit(ctx context.Context) error {
	if c.Admitted || c.Notice != nil {
		return nil
	}
	limiter := c.outsiderLimiter.at(c.org())
	if !c.Familiar || limiter.misled[c.commenter()] {
		if err := limiter.screen(ctx, c); err != nil {
			return err
		}
	}
	belongs, err := c.belongs(ctx)
	if !belongs {
		limiter.noteOutsider()
		if c.Familiar && err == nil {
			limiter.misled[c.commenter()] = true
		}
		if github.IsForbidden(err) {
			zerolog.Ctx(ctx).Warn().Err(err).Msg("ignored a command, because its author cannot be told from an outsider")
			return errIgnored
		}
		return cmp.Or(err, errIgnored)
	}
	if err := c.corroborate(ctx); err != nil {
		return err
	}
	// Reacting twice is harmless, and a reaction that fails must not stop a `pause`.
	eyes := map[string]string{"content": "eyes"}
	if err := c.env.GitHub().Send(ctx, http.MethodPost, c.originalPath()+"/reactions", eyes); err != nil {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("cannot acknowledge a command")
	}
	c.Admitted, c.Attempts = true, 0
	return c.save(ctx)
}

func (c *call) belongs(ctx context.Context) (bool, error) {
	role, roleErr := c.Authority.Role(ctx, c.env.Org(), c.Author)
	if err := c.locate(ctx); err != nil || role != authority.Outsider {
		return err == nil, err
	}
	access, err := c.Authority.Access(ctx, c.env.Org(), c.repo, c.Author)
	if access == authority.NoAccess && err == nil && c.Familiar && c.repo.Visibility != "private" {
		// They get a refusal at most, so it is no loss if GitHub cannot say.
		isReader, _ := c.Authority.IsCollaborator(ctx, c.env.Org(), c.repo, c.Author)
		return isReader, roleErr
	}
	return access != authority.NoAccess, cmp.Or(roleErr, err)
}

// outsiderLimiter keeps outsiders from spending an org's rate budget: however many write, they cost one list a minute.
type outsiderLimiter struct {
	orgs sync.Map
}

// orgLimiter is used only by its org's task, which never runs twice at once.
type orgLimiter struct {
	outsiders int
	lastSeen  time.Time
	members   map[int64]bool
	listedAt  time.Time
	// misled are those whom an event called familiar, and who proved not to be.
	misled map[commenter]bool
}

type commenter struct{ person, repo int64 }

func (c *call) commenter() commenter { return commenter{c.Author.ID, c.Issue.Repo} }

func (l *outsiderLimiter) at(org int64) *orgLimiter {
	found, _ := l.orgs.LoadOrStore(org, &orgLimiter{})
	limiter := found.(*orgLimiter)
	if time.Since(limiter.lastSeen) > waryTime {
		limiter.outsiders, limiter.members, limiter.listedAt, limiter.misled = 0, nil, time.Time{}, map[commenter]bool{}
	}
	return limiter
}

func (l *orgLimiter) noteOutsider() { l.outsiders, l.lastSeen = l.outsiders+1, time.Now() }

// screen lets an author through to be asked about, unless outsiders are about and the org does not list them.
func (l *orgLimiter) screen(ctx context.Context, c *call) error {
	if l.outsiders < freeOutsiders {
		return nil
	}
	// A list from before the comment may lack someone who has just joined, so it can admit but not turn away.
	if !l.members[c.Author.ID] && l.listedAt.Before(c.WrittenAt) {
		if due := l.listedAt.Add(rosterLife); time.Now().Before(due) {
			return later(due)
		}
		if err := l.list(ctx, c); err != nil {
			return err
		}
	}
	if l.members[c.Author.ID] {
		return nil
	}
	l.noteOutsider()
	return errIgnored
}

func (l *orgLimiter) list(ctx context.Context, c *call) error {
	began := time.Now()
	members, err := github.List[store.Person](github.WithPriority(ctx, github.Normal), c.env.GitHub(),
		github.Path("/orgs/%s/members", c.env.Org().Login))
	if err != nil && !github.IsForbidden(err) {
		return err
	}
	l.members, l.listedAt = map[int64]bool{}, began
	for _, member := range members {
		l.members[member.ID] = true
	}
	return nil
}
