package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/access"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Access as it is now is read from GitHub while the visitor waits, so one question has these bounds.
const (
	accessRepos    = 500
	accessTime     = 45 * time.Second
	accessParallel = 4
)

// accessView says who can do what in which repository.
type accessView struct {
	Total  int          `json:"total"`
	Access []access.Row `json:"access"`
	// Repos counts the repositories that the answer is about.
	Repos int `json:"repos"`
	// Unknown has a sentence for each part of the question that the rows may not answer.
	Unknown []string `json:"unknown"`
	paging

	Filter accessFilter `json:"-"`
	Fault  string       `json:"-"`
}

func (accessView) title() string { return "Access" }

func (a accessView) refused(n *notice) view {
	a.Fault = n.Text
	return a
}

type accessFilter struct {
	Org, Repo, User, Role, Property, At string
	Outside                             bool
}

// read returns the query, and the time that it is about, which is zero for now.
func (f *accessFilter) read(r *http.Request) (q access.Query, at time.Time, err error) {
	value := func(name string) string { return strings.TrimSpace(r.FormValue(name)) }
	*f = accessFilter{
		Org: value("org"), Repo: value("repo"), User: value("user"), Role: value("role"), Property: value("property"),
		At: value("at"), Outside: value("outside") == "true",
	}
	q = access.Query{Repos: strings.Fields(f.Repo), Users: strings.Fields(f.User), Role: f.Role, Outside: f.Outside}
	if len(q.Repos) > 1 || len(q.Users) > 1 {
		return q, at, badRequest("`repo` and `user` each take one name.")
	}
	if outside := value("outside"); outside != "" && outside != "true" && outside != "false" {
		return q, at, badRequest("`outside` must be true or false.")
	}
	if name, wanted, _ := strings.Cut(f.Property, "="); name != "" && wanted != "" {
		q.Properties = map[string][]string{strings.ToLower(name): {wanted}}
	} else if f.Property != "" {
		return q, at, badRequest("Write `property` as NAME=VALUE, such as tier=production.")
	}
	if f.At == "" {
		return q, at, nil
	}
	date, err := time.Parse(time.DateOnly, f.At)
	if err != nil || date.After(time.Now()) {
		return q, at, badRequest("`at` must be a date such as 2026-03-31, and not in the future.")
	}
	if at = date.Add(day); at.After(time.Now()) {
		at = time.Now()
	}
	return q, at, nil
}

func (d *dashboard) access(r *http.Request, v *viewer) (a accessView, err error) {
	query, at, err := a.Filter.read(r)
	if err != nil {
		return a, err
	}
	if a.paging, err = pageOf(r); err != nil {
		return a, err
	}
	login := a.Filter.Org
	if owner, _, hasOwner := strings.Cut(a.Filter.Repo, "/"); hasOwner && login == "" {
		login = owner
	}
	orgs, err := v.picked(login)
	if err != nil {
		return a, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), accessTime)
	defer cancel()
	answer, err := d.accessIn(ctx, orgs, query, at)
	switch {
	case errors.Is(err, access.ErrTooMany):
		answer.Unknown = []string{fmt.Sprintf("Nothing is listed, since this page reads %d organizations and %d repositories at most. "+
			"Name an organization, a repository or a property, or run `plumbline access`.", fewOrgs, accessRepos)}
	case err != nil:
		return a, err
	case len(orgs) > 0 && !at.IsZero() && (len(query.Repos) == 0 || len(answer.Repos) == 0):
		covered := prose.Count(len(answer.Repos), "repository")
		answer.Unknown = append(answer.Unknown, "Access entries then covered "+covered+" in question. Access to any other is unknown.")
	}
	a.Total, a.Repos, a.Unknown = len(answer.Rows), answer.Picked, append([]string{}, answer.Unknown...)
	a.Access = cutPage(&a.paging, r, answer.Rows[min(a.Total, a.skip()):])
	return a, nil
}

// accessIn joins the orgs' answers.
func (d *dashboard) accessIn(
	ctx context.Context, orgs []store.Org, query access.Query, at time.Time,
) (all access.Answer, err error) {
	if err := d.checkAccessSize(ctx, orgs, query, at); err != nil {
		return all, err
	}
	for _, org := range orgs {
		var answer access.Answer
		if at.IsZero() {
			query.MaxRepos = max(1, accessRepos-all.Picked)
			answer, err = query.Now(ctx, d.Installations, org, accessParallel, time.Now())
		} else {
			answer, err = query.At(ctx, d.Store.Queries, d.Installations.Kinds, org, at)
		}
		if errors.Is(err, access.ErrTooMany) {
			return access.Answer{}, err
		}
		all.Add(org, answer, err)
	}
	return all, nil
}

// checkAccessSize spares GitHub the listing of orgs that are already known to be too large.
func (d *dashboard) checkAccessSize(ctx context.Context, orgs []store.Org, query access.Query, at time.Time) error {
	if len(orgs) > fewOrgs {
		return access.ErrTooMany
	}
	if len(query.Repos) > 0 || query.Properties != nil || !at.IsZero() {
		return nil
	}
	total := 0
	for _, org := range orgs {
		count, err := d.Store.CountRepos(ctx, org.ID)
		if err != nil {
			return err
		}
		if total += count; total > accessRepos {
			return access.ErrTooMany
		}
	}
	return nil
}
