package web

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// exceptionsView is the open waivers and pauses of the viewer's orgs.
type exceptionsView struct {
	Total      int            `json:"total"`
	Exceptions []orgException `json:"exceptions"`
	paging

	Org   string `json:"-"`
	Fault string `json:"-"`
}

func (exceptionsView) title() string { return "Exceptions" }

func (e exceptionsView) refused(n *notice) view {
	e.Fault = n.Text
	return e
}

type orgException struct {
	Org             string          `json:"org"`
	Severity        policy.Severity `json:"severity"`
	store.Exception `json:"exception"`
}

// picked returns the org with a login or, without one, all that the viewer may see.
func (v *viewer) picked(login string) ([]store.Org, error) {
	if login == "" && v.unconfirmed && len(v.orgs) == 0 {
		return nil, accessUnconfirmed()
	} else if login == "" {
		return v.orgs, nil
	}
	org, err := v.find(login)
	return []store.Org{org}, err
}

func (d *dashboard) exceptions(r *http.Request, v *viewer) (e exceptionsView, err error) {
	e.Org = strings.TrimSpace(r.FormValue("org"))
	if e.paging, err = pageOf(r); err != nil {
		return e, err
	}
	orgs, err := v.picked(e.Org)
	if err != nil {
		return e, err
	}
	var all []orgException
	for _, org := range orgs {
		open, err := d.exceptionsOf(r, org)
		if err != nil {
			return e, err
		}
		all = append(all, open...)
	}
	slices.SortStableFunc(all, func(a, b orgException) int {
		return cmp.Or(b.Severity.Compare(a.Severity), a.AskedAt.Compare(b.AskedAt))
	})
	e.Total, e.Exceptions = len(all), cutPage(&e.paging, r, all[min(len(all), e.skip()):])
	return e, nil
}

func (d *dashboard) exceptionsOf(r *http.Request, org store.Org) (all []orgException, err error) {
	open, err := d.Store.CheckedExceptions(r.Context(), org.ID)
	if len(open) == 0 || err != nil {
		return nil, err
	}
	abouts, err := d.Store.Abouts(r.Context(), d.Installations.Kinds, org.ID)
	for _, x := range open {
		severity := abouts.Of(x.Control).Severity
		if x.Control == "" {
			severity = policy.SeverityCritical // It stops every control.
		}
		if x.Start.IsZero() || x.InForce(time.Now()) {
			all = append(all, orgException{org.Login, severity, x})
		}
	}
	return all, err
}
