package web

import (
	"errors"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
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
	http.Redirect(w, r, d.link(loginPath, "next", next), http.StatusSeeOther)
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
		why, err := d.whyNoReport(r, v, id)
		if err != nil {
			d.showNotice(w, v, d.explain(r, err))
			return
		}
		d.showNotice(w, v, &notice{
			Status: http.StatusOK, Title: "There is no report yet", Text: why, Label: "Go to the dashboard", Link: d.link("/"),
		})
	default:
		waiting := &notice{Title: "Reading your organization", Text: "Its first report appears here in a moment."}
		d.render(w, http.StatusOK, layout{Page: "notice", Title: waiting.Title, Viewer: v, Reload: true, Body: waiting})
	}
}

// whyNoReport says why a viewer sees no org with an installation. Only an admin, or someone whom GitHub listed as the org's
// owner at sign-in, learns anything of the org.
func (d *dashboard) whyNoReport(r *http.Request, v *viewer, installation int64) (string, error) {
	if v.policy == nil {
		return "No policy has been loaded yet. The server's log and `plumbline doctor` say why.", nil
	}
	ctx := r.Context()
	known, visitorErr := visitorNote(v.ID).Get(ctx, d.Store.Queries, store.App)
	orgs, err := d.Store.Orgs(ctx)
	if err = errors.Join(visitorErr, err); err != nil {
		return "", err
	}
	i := slices.IndexFunc(orgs, func(o store.Org) bool {
		return o.Installation == installation && installation != 0 && (v.Admin || slices.Contains(known.Owned, o.ID))
	})
	if i < 0 && v.unconfirmed {
		return "GitHub did not confirm which organizations you own. Reload in a moment.", nil
	} else if i < 0 {
		return "Plumbline knows of no such installation on an organization that you own. It ignores personal accounts, " +
			"and shows a report only to owners. If you are one, `plumbline doctor` checks that the server reaches GitHub.", nil
	}
	org := orgs[i]
	name, err := inventory.NameIn(ctx, d.Store.Queries, v.policy, org)
	switch {
	case name == "" && v.policy.Manages(org.Login):
		return "Another organization was called " + org.Login + " first, so this one gets nothing. " +
			"To hand the name over, run `plumbline unpin org:" + org.Login + "`.", err
	case name == "":
		return org.Login + " is not in the policy in force. Add it to `orgs`; if you have, `plumbline doctor` checks the edit.", err
	case org.Suspended:
		return "The App is suspended in " + org.Login + ". Unsuspend it in the organization's settings, under GitHub Apps.", err
	case org.Name == "":
		return "The server has not begun to read " + org.Login + ". Reload in a moment; if this lasts, its log says why.", err
	}
	return "GitHub did not confirm that you own " + org.Login + ". If you do, reload in a moment.", err
}

// isChecked reports whether an org has been reconciled, and no work on it or its installation is due.
func (d *dashboard) isChecked(r *http.Request, org store.Org) bool {
	tallies, _ := d.Store.Tallies(r.Context(), org.ID)
	backlogs, _ := d.Store.Backlogs(r.Context())
	return len(tallies) > 0 && !slices.ContainsFunc(backlogs, func(b store.Backlog) bool {
		return b.Org == org.ID || b.Org == store.App
	})
}
