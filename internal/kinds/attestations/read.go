package attestations

import (
	"context"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/attest"
)

const (
	// window is how long a release is watched after it was published or got an asset. The newest always is.
	window = 30 * 24 * time.Hour
	// maxFailures bounds what a repository that attests nothing costs on every sweep.
	maxFailures = 10
)

// watchedReleases returns the published releases that the control checks, newest first.
func watchedReleases(ctx context.Context, client *github.Client, s input) ([]attest.Release, error) {
	old := func(release attest.Release) bool { return !release.Draft && s.Now.Sub(lastChange(release)) > window }
	releases, err := github.ListUntil(ctx, client, s.Path()+"/releases", "", func(page []attest.Release) bool {
		return len(page) == 0 || old(page[len(page)-1])
	})
	if err != nil {
		return nil, err
	}
	releases = slices.DeleteFunc(releases, func(release attest.Release) bool { return release.Draft })
	if len(releases) == 0 {
		return nil, nil
	}
	slices.SortStableFunc(releases, func(a, b attest.Release) int { return b.PublishedAt.Compare(a.PublishedAt) })
	return append(releases[:1], slices.DeleteFunc(releases[1:], old)...), nil
}

func lastChange(release attest.Release) time.Time {
	last := release.PublishedAt
	for _, asset := range release.Assets {
		last = later(last, asset.CreatedAt)
	}
	return last
}

func later(a, b time.Time) time.Time { return slices.MaxFunc([]time.Time{a, b}, time.Time.Compare) }

// inspection is one pass over a repository's releases.
type inspection struct {
	verify func(attest.Asset) (attest.Result, error)
	proven map[attest.Digest]bool
	// Assets within their grace are counted apart, so that a new release cannot hide an older one's failure.
	failed, awaited int
	live            live
}

func (k kind) inspect(ctx context.Context, client *github.Client, s input, releases []attest.Release) (*live, error) {
	origin := attest.Origin{
		Web: s.Org.Web, Org: s.Org.Login, Repo: s.Repo.Name, RepoID: s.Repo.ID,
		SignerWorkflow: s.Spec.SignerWorkflow, PredicateType: s.Spec.PredicateType,
	}
	inspector := inspection{
		verify: func(asset attest.Asset) (attest.Result, error) { return k.verifier.Asset(ctx, client, asset, origin) },
		proven: map[attest.Digest]bool{},
	}
	if s.Memory.SignerWorkflow == origin.SignerWorkflow && s.Memory.PredicateType == origin.PredicateType {
		inspector.remember(s.Memory.Verified)
	}
	for _, published := range releases {
		entry := release{tag: published.Tag, graceEnds: lastChange(published).Add(grace(s))}
		inspector.live.releases = append(inspector.live.releases, entry)
		for _, asset := range published.Select(s.Spec.Assets) {
			overdue := s.Now.Sub(later(published.PublishedAt, asset.CreatedAt)) >= grace(s)
			if err := inspector.add(asset, overdue); err != nil {
				return nil, err
			}
		}
	}
	slices.Sort(inspector.live.verified)
	inspector.live.verified = slices.Compact(inspector.live.verified)
	return &inspector.live, nil
}

func (i *inspection) remember(digests []attest.Digest) {
	for _, digest := range digests {
		i.proven[digest] = true
	}
}

// add checks an asset of the release that was added last.
func (i *inspection) add(asset attest.Asset, overdue bool) error {
	digest := attest.Digest(asset.Digest)
	affordable := overdue && i.failed < maxFailures || !overdue && i.awaited < maxFailures
	var result attest.Result
	if affordable && !i.proven[digest] {
		var err error
		if result, err = i.verify(asset); err != nil {
			return err
		}
		i.remember(result.Covers())
	}
	switch current := &i.live.releases[len(i.live.releases)-1]; {
	case i.proven[digest]:
		i.live.verified = append(i.live.verified, digest)
	case !overdue:
		current.awaited = append(current.awaited, asset.Name)
		i.awaited++
	case affordable:
		current.failed = append(current.failed, result)
		if result.Status != plan.Unsupported {
			i.failed++
		}
	default:
		i.lastFailed().skipped++
	}
	return nil
}

func (i *inspection) lastFailed() *release {
	at := len(i.live.releases) - 1
	for len(i.live.releases[at].failed) == 0 {
		at--
	}
	return &i.live.releases[at]
}
