package web

import (
	"errors"
	"net/http"
	"strings"

	"github.com/plumbline-app/plumbline/internal/edge/explain"
)

// repoView says why one repository is as it is.
type repoView struct {
	explain.Answer

	// SeesOrg and SeesPolicy say which other pages the viewer could open.
	SeesOrg    bool   `json:"-"`
	SeesPolicy bool   `json:"-"`
	URL        string `json:"-"`
}

func (r repoView) title() string { return r.Org + "/" + r.Repo }

func (d *dashboard) explainer() explain.Explainer {
	return explain.Explainer{
		Store: d.Store.Queries, Kinds: d.Installations.Kinds, Revisions: d.Revisions, Installations: d.Installations,
	}
}

// noSuchRepo is the answer both for a repository that is hidden and for one that does not exist.
func noSuchRepo() *notice {
	return &notice{
		Status: http.StatusNotFound, Title: "No such repository",
		Text: "Plumbline manages no repository of that name that you can write to.",
	}
}

func (d *dashboard) repo(r *http.Request, v *viewer) (shown repoView, err error) {
	branch := strings.TrimSpace(r.FormValue("branch"))
	if err := explain.CheckBranch(branch); err != nil {
		return shown, badRequest(err.Error())
	}
	org, repo, err := d.visibleRepo(r.Context(), v, r.PathValue("org"), r.PathValue("repo"))
	if err != nil {
		return shown, err
	}
	explainer := d.explainer()
	explainer.ShowsBypass = v.sees(org.Login)
	shown.Answer, err = explainer.Explain(r.Context(), org, repo, branch)
	if errors.Is(err, explain.ErrNoRepo) {
		return shown, noSuchRepo()
	}
	shown.SeesOrg, shown.SeesPolicy = v.sees(org.Login), v.seesAllOrgs
	shown.URL = d.Installations.Client(org).Host().Web + "/" + shown.title()
	return shown, err
}
