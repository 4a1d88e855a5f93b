package source

import (
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/plumbline-app/plumbline/internal/github/gitfs"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// LastMode returns the mode that a removed control last had in a history, or enforce if no commit there has it.
// modeAt returns "" for a commit that lacks the control. Where the two sides of a merge differ, the lower mode counts.
// A commit that is beyond reach may have switched the control off, so an incomplete search gives at most manual.
// The second result says whether the search was complete.
func LastMode(history gitfs.History, modeAt func(commit string) (policy.Mode, error)) (policy.Mode, bool, error) {
	last := policy.Enforce
	complete, err := history.Search(func(commit string) (bool, error) {
		mode, err := modeAt(commit)
		if mode != "" {
			last = last.AtMost(mode)
		}
		return mode != "", err
	})
	if !complete {
		last = last.AtMost(policy.Manual)
	}
	return last, complete, err
}

// IncompleteHistory is the warning for a policy that removes something after an incomplete history.
func IncompleteHistory(entry string) policy.Problem {
	return policy.Problem{File: entry, Line: 1, Column: 1, Warning: true, Message: fmt.Sprintf(
		"what is removed here may have been switched off in a commit that could not be read, so it is deleted only on `apply`, "+
			"as in `manual` mode: only the last %d commits are read, and none of a history that was replaced", gitfs.MostCommits)}
}

// ReadBetween reads the commits up to some tips, for a valid policy that follows them. It takes nothing from them
// but the last modes of the controls that the policy removes, and sends no request if there are none.
func (r Repository) ReadBetween(ctx context.Context, reading *Reading, tips ...string) error {
	base, err := r.lastGoodCommit(ctx, r.source.Store.Queries)
	if base == "" || err != nil {
		return err
	}
	orgs, err := r.source.Store.Orgs(ctx)
	if err != nil {
		return err
	}
	removals := map[int64][]string{}
	for _, org := range orgs {
		ids, err := r.source.Planner.Removals(ctx, reading.Policy, org)
		if err != nil {
			return err
		}
		if len(ids) > 0 {
			removals[org.ID] = ids
		}
	}
	if len(removals) == 0 {
		return nil
	}
	past := pastPolicies{repo: r, at: map[string]*policy.Policy{}}
	if past.history, err = r.Since(ctx, base, tips...); err != nil {
		return r.explain(err)
	}
	reading.LastModes = revision.LastModes{}
	for _, org := range orgs {
		modes, err := past.lastModes(ctx, org, removals[org.ID])
		if err != nil {
			return err
		}
		if len(modes) > 0 {
			reading.LastModes[org.ID] = modes
		}
	}
	if past.incomplete {
		reading.Problems = append(reading.Problems, IncompleteHistory(reading.Policy.Name))
	}
	return nil
}

// lastGoodCommit returns a commit whose policy has been put in force, or "" if that came from somewhere else.
func (r Repository) lastGoodCommit(ctx context.Context, q store.Queries) (string, error) {
	known, err := repoStateNote.Get(ctx, q, store.App)
	if err != nil {
		return "", err
	}
	followed, _ := parseLocation(known.Setting)
	if followed == r.location && known.RepoID == r.ID && known.Fault == "" && known.Trail.Tip() != "" {
		return known.Trail.Tip(), nil
	}
	head, err := q.Head(ctx)
	if commit, fromHere := strings.CutPrefix(head.Source, r.sourceAt("")); fromHere {
		return commit, err
	}
	return "", err
}

// sourceAt names the policy at a commit, as a revision's source.
func (r Repository) sourceAt(commit string) string {
	return scheme + path.Join(r.location.String(), r.Dir) + "@" + commit
}

// pastPolicies reads each commit once. A commit with errors has no policy.
type pastPolicies struct {
	repo   Repository
	at     map[string]*policy.Policy
	latest Reading

	history gitfs.History
	// incomplete is set once a deletion has been left to a person for lack of history.
	incomplete bool
}

func (c *pastPolicies) read(ctx context.Context, commit string) (_ *policy.Policy, err error) {
	if p, known := c.at[commit]; known {
		return p, nil
	}
	// Most commits leave the policy as it is, and need not have its files fetched.
	same := false
	if c.latest.Files != nil {
		same, err = c.latest.Files.SameIn(commit)
	}
	if err != nil {
		return nil, c.repo.explain(err)
	}
	if !same {
		c.latest, err = c.repo.Read(ctx, commit)
	}
	c.at[commit] = c.latest.Policy
	return c.latest.Policy, err
}

// lastModes returns the last modes in an org of those controls that had one below enforce.
func (c *pastPolicies) lastModes(ctx context.Context, org store.Org, ids []string) (map[string]policy.Mode, error) {
	declared := map[*policy.Policy]map[string]policy.Mode{nil: nil}
	modes := map[string]policy.Mode{}
	for _, id := range ids {
		last, complete, err := LastMode(c.history, func(commit string) (policy.Mode, error) {
			p, err := c.read(ctx, commit)
			if _, known := declared[p]; !known && err == nil {
				declared[p], err = c.repo.source.Planner.DeletableModes(ctx, p, org)
			}
			return declared[p][id], err
		})
		if err != nil {
			return nil, err
		}
		c.incomplete = c.incomplete || !complete && last.Writes()
		if last != policy.Enforce {
			modes[id] = last
		}
	}
	return modes, nil
}
