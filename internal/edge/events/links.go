package events

import (
	"net/url"
	"strconv"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// linkTo returns the page where someone can act on an event, or else the one that shows its place.
func (r *Reader) linkTo(e Event, org *orgFacts) string {
	d, entry := e.Data, e.Entry
	switch {
	case d.Org == "" && r.Dashboard == "":
		return ""
	case d.Org == "":
		return page(r.Dashboard, "policy")
	case e.Type == policy.EventCoverage:
		return page(r.GitHub, "organizations", d.Org, "settings", "installations")
	case entry.Type == store.Alerted:
		return page(r.GitHub, "organizations", d.Org, "settings", "audit-log")
	case len(d.Findings) > 0 && d.Findings[0].Link != "":
		return d.Findings[0].Link
	case entry.Repos != nil && entry.Repos.Action == store.RepoPublicized:
		return page(r.GitHub, d.Org, d.Repo, "settings")
	case d.Bypass != nil && d.Bypass.Commit != "":
		return page(r.GitHub, d.Org, d.Repo, "commit", d.Bypass.Commit)
	case d.Exception != nil && d.Exception.Issue.Number != 0:
		return page(r.GitHub, d.Org, d.Exception.Issue.RepoName, "issues", strconv.Itoa(d.Exception.Issue.Number))
	case e.Type == policy.EventHold && org.report != "":
		return org.report
	case r.Dashboard != "" && d.Change != nil:
		return page(r.Dashboard, "history") + "?" + url.Values{"org": {d.Org}, "control": {d.Control}}.Encode()
	case r.Dashboard != "":
		return page(r.Dashboard, "orgs", d.Org)
	case d.Repo != "":
		return page(r.GitHub, d.Org, d.Repo)
	}
	return page(r.GitHub, d.Org)
}

func page(base string, segments ...string) string {
	for _, segment := range segments {
		base += "/" + url.PathEscape(segment)
	}
	return base
}
