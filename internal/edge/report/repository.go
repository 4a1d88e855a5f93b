package report

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// pinnedRepo pins the policy's name for the report repository to an id. Any member might create a repository of that
// name, so only these count: the one that had it when Plumbline first checked, and one that an owner names so or
// confirms.
type pinnedRepo struct {
	Name   string `json:"name"`
	RepoID int64  `json:"repo_id,omitempty"`
}

const pinnedRepoNote store.Note[pinnedRepo] = "report_home"

// confirmationRequest stands in for the report in a repository that no owner has vouched for.
func confirmationRequest() content {
	return content{Title: title, State: open, Body: "## An owner has to confirm this repository\n\n" +
		"Plumbline's report lists the org's weak spots, and nothing shows that an owner gave this repository its name. " +
		"Check who can read and administer it. If that is right, comment `/plumbline apply org` here, as an owner of the org.\n"}
}

// IsHome reports whether details about the whole org may be given in a repository, unless it is public.
func IsHome(ctx context.Context, env reconcile.Env, repo control.Repo) (bool, error) {
	pinned, err := pinnedRepoNote.Get(ctx, env.Store.Queries, env.Org().ID)
	if wanted := env.OrgPolicy().Report.Repo; err == nil && !strings.EqualFold(pinned.Name, wanted) {
		return strings.EqualFold(repo.Name, wanted), nil
	}
	return pinned.RepoID == repo.ID, err
}

// findReportRepo reads the pinned repository under whatever name it has or, failing that, the one with the policy's name.
func findReportRepo(ctx context.Context, env reconcile.Env) (repo repository, confirmed bool, err error) {
	org, wanted := env.Org().ID, env.OrgPolicy().Report.Repo
	if repo, err = readRepo(ctx, env, wanted); err != nil {
		return repo, false, err
	}
	pinned, err := pinnedRepoNote.Get(ctx, env.Store.Queries, org)
	if err == nil && !strings.EqualFold(pinned.Name, wanted) {
		err = env.Store.Update(ctx, func(tx *store.Tx) (err error) {
			pinned, err = pinnedRepoNote.Get(ctx, tx.Queries, org)
			if err != nil || strings.EqualFold(pinned.Name, wanted) {
				return err
			}
			pinned = pinnedRepo{wanted, repo.ID}
			return pinnedRepoNote.Put(ctx, tx, org, pinned)
		})
	}
	if err != nil || pinned.RepoID == 0 || pinned.RepoID == repo.ID {
		return repo, pinned.RepoID == repo.ID, err
	}
	if renamed, err := readRepoAt(ctx, env, github.Path("/repositories/%d", pinned.RepoID)); renamed.ID != 0 || err != nil {
		return renamed, true, err
	}
	return repo, false, nil
}

// AfterRepoEvent returns the work that follows a change to a repository, if the report is or should be there.
// namedBy is set if that person has just created it, renamed it or brought it into the org.
func AfterRepoEvent(
	ctx context.Context, q store.Queries, org, repo int64, name string, namedBy store.Person,
) ([]store.WorkItem, error) {
	pinned, pinErr := pinnedRepoNote.Get(ctx, q, org)
	known, err := note.Get(ctx, q, org)
	switch err, hasName := errors.Join(pinErr, err), strings.EqualFold(pinned.Name, name); {
	case hasName && namedBy.ID != 0:
		key := store.WorkKey{Org: org, Task: taskClaim, Repo: repo, Resource: fmt.Sprintln(namedBy.ID, namedBy.Login)}
		return []store.WorkItem{{WorkKey: key, Priority: store.Routine}}, err
	case hasName || known.RepoID == repo:
		return []store.WorkItem{forcedUpdate(org)}, err
	default:
		return nil, err
	}
}

// claim confirms a repository that has been given the policy's name, if an owner did that.
func claim(ctx context.Context, people *authority.Authority, env reconcile.Env, item store.WorkItem) (queue.Next, error) {
	var by store.Person
	if _, err := fmt.Sscan(item.Resource, &by.ID, &by.Login); err != nil {
		return queue.Next{}, err
	}
	role, err := people.Role(ctx, env.Org(), by)
	if role == authority.Owner {
		_, err = pinRepo(ctx, env, item.Repo, by.Login)
	}
	if err != nil && !github.IsPermanent(err) {
		return queue.Next{}, err
	}
	return queue.Next{Then: []store.WorkItem{forcedUpdate(item.Org)}}, nil
}

// Confirm takes an owner's word that a repository may hold the report. It returns the answer to give, or "" if
// there was nothing to confirm.
func Confirm(ctx context.Context, env reconcile.Env, repo control.Repo, by string) (string, error) {
	if is, err := IsHome(ctx, env, repo); is || err != nil || repo.Visibility == "public" {
		return "", err
	}
	// While the report has a repository, an owner's ordinary `apply org` elsewhere must not move it.
	if found, confirmed, err := findReportRepo(ctx, env); confirmed || found.ID != repo.ID || err != nil {
		return "", err
	}
	if pinned, err := pinRepo(ctx, env, repo.ID, by); !pinned || err != nil {
		return "", err
	}
	return "**This repository now holds the org's report.** " +
		"Everyone who can read it sees the org's findings.\n\nNothing else was applied.", nil
}

// pinRepo pins a repository, if it has the policy's name.
func pinRepo(ctx context.Context, env reconcile.Env, id int64, by string) (bool, error) {
	org, wanted := env.Org(), env.OrgPolicy().Report.Repo
	repo, err := readRepo(ctx, env, wanted)
	if repo.ID != id || err != nil {
		return false, err
	}
	place := plan.Place{Org: org.Login, Repo: repo.Name, RepoID: id, Control: subject}
	entry := store.Entry{Type: store.Confirmed, Place: place, By: by}
	return true, env.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(pinnedRepoNote.Put(ctx, tx, org.ID, pinnedRepo{wanted, id}),
			env.Record(ctx, tx, org.ID, entry), tx.Enqueue(ctx, forcedUpdate(org.ID)))
	})
}
