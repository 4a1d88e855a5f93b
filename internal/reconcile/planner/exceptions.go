package planner

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// ExceptionsSubject stands in place of a control's id in the findings about the policy's exceptions.
const ExceptionsSubject = "exceptions"

// DeclaredWaivers returns the waivers that the policy's exceptions ask for now. One that is open already keeps its id and
// its repository, so another repository that takes the name does not get it. unfound has a sentence for each exception
// whose repository GitHub does not show.
func (e *Planner) DeclaredWaivers(ctx context.Context, w *Snapshot, open []store.Exception) (
	waivers []store.Exception, unfound []string, _ error,
) {
	now := e.Now().UTC()
	for _, declared := range w.Policy.Exceptions {
		if !now.Before(declared.End()) {
			continue
		}
		x := store.Exception{Declared: declared.Key(), Rule: declared.Rule, Asker: "the policy", AskedAt: now, Start: now}
		var err error
		if i := slices.IndexFunc(open, func(old store.Exception) bool { return old.Declared == x.Declared }); i >= 0 {
			x = open[i]
		} else {
			x.Repo, x.RepoName, err = w.findRepo(ctx, declared.RepoName())
		}
		if MustWait(err) {
			return nil, nil, err
		}
		if x.Repo == 0 {
			why := "GitHub shows no repository of that name"
			if err != nil {
				why = fmt.Sprintf("the repository could not be read (%v)", err)
			}
			unfound = append(unfound, fmt.Sprintf("The exception for %s is not in force: %s.", declared.Repo, why))
			continue
		}
		x.Control, x.Reason, x.End = declared.Control, declared.Because, declared.End()
		x.Lifts, x.EndsSoon = e.Kinds.Of(x.Control).Lifts, x.End.Sub(now) <= policy.ExceptionWarning
		x.Start = x.Start.Truncate(time.Millisecond)
		waivers = append(waivers, x)
	}
	return waivers, unfound, nil
}

// findRepo returns the id 0 if the org has no repository of that name. It follows a rename, as GitHub does.
func (w *Snapshot) findRepo(ctx context.Context, name string) (id int64, current string, err error) {
	repo, err := github.Get[struct {
		ID    int64        `json:"id"`
		Name  string       `json:"name"`
		Owner store.Person `json:"owner"`
	}](ctx, w.Client, github.Path("/repos/%s/%s", w.Org.Login, name))
	if github.IsNotFound(err) || err == nil && repo.Owner.ID != w.Org.ID {
		return 0, "", nil
	}
	return repo.ID, cmp.Or(repo.Name, name), err
}

// assumeExceptions has a preview go by its own policy's exceptions, in place of those that are in force.
func (p *preview) assumeExceptions(ctx context.Context) (notes []plan.Finding, err error) {
	s := p.org
	var declared []store.Exception
	var unfound []string
	err = p.patiently(ctx, s.Snapshot, func() (err error) {
		declared, unfound, err = s.Planner.DeclaredWaivers(ctx, s.Snapshot, s.Exceptions)
		return err
	})
	s.Exceptions = append(slices.DeleteFunc(s.Exceptions, func(x store.Exception) bool { return x.Declared != "" }), declared...)
	for _, message := range unfound {
		notes = append(notes, plan.Finding{Place: s.Place(ExceptionsSubject, nil), Status: plan.OK, Message: message})
	}
	return notes, err
}
