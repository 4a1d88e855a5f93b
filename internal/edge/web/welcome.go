package web

import (
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	installedPath = "/installed"
	// firstCheckWait is how long someone who has installed the App waits before being told why nothing may come.
	firstCheckWait = 30 * time.Second
)

// installed is where GitHub sends someone who has installed the App. Signing in anew lists the org as theirs.
func (d *dashboard) installed(w http.ResponseWriter, r *http.Request) {
	id, _ := strconv.ParseUint(r.FormValue("installation_id"), 10, 63)
	next := "/"
	if id != 0 {
		next = "/welcome?installation=" + strconv.FormatUint(id, 10)
	}
	http.Redirect(w, r, d.link("/auth/login", "next", next), http.StatusSeeOther)
}

// welcome waits for a new installation's first check, and goes on to its report. Anyone can make up the id, so
// it only says where to look.
func (d *dashboard) welcome(w http.ResponseWriter, r *http.Request) {
	v, err := d.viewerOf(r)
	if err != nil {
		d.showNotice(w, v, d.explain(r, err))
		return
	}
	id, _ := strconv.ParseInt(r.FormValue("installation"), 10, 64)
	began, err := strconv.ParseInt(r.FormValue("since"), 10, 64)
	if err != nil {
		// Without webhooks, the installation would be found only by the next poll.
		if id > 0 && d.hints.Allow() {
			hint := work.Installation(strconv.FormatInt(id, 10))
			if err := d.Store.Update(r.Context(), func(tx *store.Tx) error { return tx.Enqueue(r.Context(), hint) }); err != nil {
				d.showNotice(w, v, d.explain(r, err))
				return
			}
		}
		now := strconv.FormatInt(time.Now().Unix(), 10)
		http.Redirect(w, r, d.link("/welcome", "installation", strconv.FormatInt(id, 10), "since", now), http.StatusSeeOther)
		return
	}
	late := time.Since(time.Unix(began, 0)) > firstCheckWait
	i := slices.IndexFunc(v.orgs, func(o store.Org) bool { return o.Installation == id })
	switch {
	case i >= 0 && (late || d.isChecked(r, v.orgs[i])):
		http.Redirect(w, r, d.link("/orgs/"+v.orgs[i].Login), http.StatusSeeOther)
	case late:
		d.showNotice(w, v, &notice{
			Status: http.StatusOK, Title: "There is no report yet",
			Text: "Plumbline looks only at the organizations in its policy's `orgs`, and shows each only to its owners. " +
				"If this one is new to the policy, add it there.",
			Label: "Go to the dashboard", Link: d.link("/"),
		})
	default:
		waiting := &notice{Title: "Reading your organization", Text: "Its first report appears here in a moment."}
		d.render(w, http.StatusOK, layout{Page: "notice", Title: waiting.Title, Viewer: v, Reload: true, Body: waiting})
	}
}

// isChecked reports whether an org has been reconciled, and no work on it or its installation is due.
func (d *dashboard) isChecked(r *http.Request, org store.Org) bool {
	tallies, _ := d.Store.Tallies(r.Context(), org.ID)
	backlogs, _ := d.Store.Backlogs(r.Context())
	return len(tallies) > 0 && !slices.ContainsFunc(backlogs, func(b store.Backlog) bool {
		return b.Org == org.ID || b.Org == store.App
	})
}
