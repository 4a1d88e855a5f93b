// Package access answers who can do what in which repository, and through what: now from GitHub, or for a past time from
// the journal.
package access

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Query narrows an answer. What is zero picks all.
type Query struct {
	// Repos are written NAME or ORG/NAME, and Users are logins.
	Repos, Users []string
	// Role is the lowest of interest.
	Role string
	// Properties needs each custom property to have one of the values.
	Properties map[string][]string
	// Outside picks those who are not members of the org.
	Outside bool
	// MaxRepos, unless it is 0, is how many repositories [Query.Now] may read. If more are picked, it reads none.
	MaxRepos int
}

// ErrTooMany says that a query picks more than its MaxRepos.
var ErrTooMany = errors.New("the question is about too many repositories")

// Row is one person's access to one repository.
type Row struct {
	Org  string `json:"org"`
	Repo string `json:"repo"`
	roles.Holder
}

// Answer is the answer for one org.
type Answer struct {
	// Rows are in order of repository and login.
	Rows []Row
	// Repos has each repository that was looked at, as ORG/NAME, whether or not the query picked it.
	Repos []string
	// Picked counts those that it picked.
	Picked int
	// Unknown has a sentence for each part of the question that the rows may not answer.
	Unknown []string
}

// Add adds one org's answer, or its failure. An org that fails does not keep the others from being listed.
func (a *Answer) Add(org store.Org, answer Answer, err error) {
	if err != nil {
		answer.Unknown = []string{org.Login + ": " + err.Error()}
	}
	a.Rows = append(a.Rows, answer.Rows...)
	a.Repos = append(a.Repos, answer.Repos...)
	a.Picked += answer.Picked
	a.Unknown = append(a.Unknown, answer.Unknown...)
}

// namesIn returns the repositories that the query names in an org. It is nil if the query names none anywhere.
func (q Query) namesIn(org string) []string {
	if len(q.Repos) == 0 {
		return nil
	}
	names := []string{}
	for _, repo := range q.Repos {
		owner, name, hasOwner := strings.Cut(repo, "/")
		if !hasOwner {
			names = append(names, repo)
		} else if strings.EqualFold(owner, org) {
			names = append(names, name)
		}
	}
	return names
}

// Unseen returns those of the query's repositories that are not among some, which are written ORG/NAME.
func (q Query) Unseen(repos []string) []string {
	return slices.DeleteFunc(slices.Clone(q.Repos), func(asked string) bool {
		return slices.ContainsFunc(repos, func(repo string) bool {
			_, name, _ := strings.Cut(repo, "/")
			return strings.EqualFold(asked, repo) || strings.EqualFold(asked, name)
		})
	})
}

// floor returns the role that the query names, which may be one of an org's custom ones.
func (q Query) floor(custom []roles.Role) (roles.Role, error) {
	if role, isBuiltIn := roles.BuiltIn(q.Role); isBuiltIn || q.Role == "" {
		return role, nil
	}
	if i := slices.IndexFunc(custom, roles.Role{Name: q.Role}.Is); i >= 0 {
		return custom[i], nil
	}
	return roles.Role{}, fmt.Errorf("no role is called %q: use read, triage, write, maintain, admin or a custom role's name", q.Role)
}

// answering puts one org's answer together.
type answering struct {
	Query
	Answer
	org string
}

func (a *answering) unknown(format string, args ...any) {
	a.Unknown = append(a.Unknown, a.org+": "+fmt.Sprintf(format, args...))
}

const namesShown = 10

// pick returns the repositories that the query picks, in order of name.
func (a *answering) pick(repos []control.Repo) (picked []control.Repo) {
	slices.SortFunc(repos, func(x, y control.Repo) int { return cmp.Compare(strings.ToLower(x.Name), strings.ToLower(y.Name)) })
	selector := &policy.Selector{Properties: a.Properties}
	var unread []string
	for _, repo := range repos {
		a.Answer.Repos = append(a.Answer.Repos, a.org+"/"+repo.Name)
		if isPicked, err := repo.In(selector); err != nil {
			unread = append(unread, repo.Name)
		} else if isPicked {
			picked = append(picked, repo)
		}
	}
	a.Picked = len(picked)
	if unread != nil {
		a.unknown("the custom properties of %s could not be read (needs `organization_custom_properties: read`).",
			prose.List(unread, namesShown))
	}
	return picked
}

// arrange returns the org's grants, and notes those that are missing.
func (a *answering) arrange(grants []roles.Grant) *roles.Org {
	org := roles.NewOrg(grants)
	for _, part := range org.Hidden {
		if !a.Outside {
			a.unknown("access through %s is left out, because GitHub would not show that.", part)
		}
	}
	return org
}

func (a *answering) add(repo string, holders []roles.Holder) {
	for _, holder := range holders {
		isAsked := func(login string) bool { return strings.EqualFold(strings.TrimPrefix(login, "@"), holder.Login) }
		if (holder.Outside || !a.Outside) && (len(a.Users) == 0 || slices.ContainsFunc(a.Users, isAsked)) {
			a.Rows = append(a.Rows, Row{Org: a.org, Repo: repo, Holder: holder})
		}
	}
}
