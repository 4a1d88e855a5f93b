package simulator

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const suspendedMessage = "This installation has been suspended"

// An installation is the App under test on one account.
type installation struct {
	id          int64
	org         *Org
	permissions map[string]string
	onlySome    bool
	selected    []*Repo // by id, when onlySome
	created     time.Time
	suspended   time.Time
	removed     bool
	budget      budget
}

func (in *installation) isSuspended() bool { return !in.suspended.IsZero() }

func (in *installation) reaches(r *Repo) bool {
	return in != nil && r.org == in.org && (!in.onlySome || hasRepo(in.selected, r))
}

func (in *installation) repos() []*Repo {
	if in.onlySome {
		return in.selected
	}
	return in.org.repos
}

func (in *installation) selection() string {
	if in.onlySome {
		return "selected"
	}
	return "all"
}

func (in *installation) json() object {
	s := in.org.sim
	out := object{
		"id": in.id, "account": s.accountJSON(in.org.account), "target_id": in.org.ID, "target_type": in.org.kind,
		"app_id": s.app.id, "app_slug": s.app.slug, "client_id": s.app.clientID(),
		"repository_selection": in.selection(), "permissions": in.permissions, "events": s.opts.Events,
		"access_tokens_url": s.APIURL + "/app/installations/" + formatID(in.id) + "/access_tokens",
		"repositories_url":  s.APIURL + "/installation/repositories",
		"html_url":          s.URL + "/organizations/" + in.org.login + "/settings/installations/" + formatID(in.id),
		"created_at":        timestamp(in.created), "updated_at": timestamp(in.created), "single_file_name": nil,
		"suspended_at": timestamp(in.suspended), "suspended_by": nil,
	}
	if in.isSuspended() {
		out["suspended_by"] = s.userJSON(s.defaultOwner())
	}
	return out
}

// Install installs the App on the given repositories, or on all, present and future, when none is given.
func (o *Org) Install(only ...*Repo) *Org {
	defer o.sim.writing()()
	o.install(only)
	return o
}

func (o *Org) install(only []*Repo) {
	o.uninstall()
	in := &installation{
		id: o.sim.nextID(), org: o, permissions: maps.Clone(o.sim.opts.Permissions), created: time.Now(),
		onlySome: len(only) > 0, selected: slices.SortedFunc(slices.Values(only), compareRepos),
	}
	o.installation = in
	o.sim.installations = append(o.sim.installations, in)
	in.announce("created")
}

// InstallationID returns the id of the App's installation, or 0 when there is none.
func (o *Org) InstallationID() int64 {
	defer o.sim.reading()()
	if o.installation == nil {
		return 0
	}
	return o.installation.id
}

// InstallationToken returns a token of the App's installation, without the exchange of a JWT.
func (o *Org) InstallationToken() string {
	defer o.sim.writing()()
	return o.sim.issueToken("ghs", &token{installation: o.installation, permissions: maps.Clone(o.installation.permissions)})
}

// Uninstall removes the App, and with it its tokens.
func (o *Org) Uninstall() {
	defer o.sim.writing()()
	o.uninstall()
}

func (o *Org) uninstall() {
	if in := o.installation; in != nil {
		in.announce("deleted")
		in.removed, o.installation = true, nil
		o.sim.installations = without(o.sim.installations, in)
	}
}

// Suspend blocks the installation. It stays listed, but gets no tokens and no events.
func (o *Org) Suspend() {
	defer o.sim.writing()()
	o.installation.suspended = time.Now()
	o.installation.announce("suspend")
}

// Unsuspend lifts Suspend.
func (o *Org) Unsuspend() {
	defer o.sim.writing()()
	o.installation.suspended = time.Time{}
	o.installation.announce("unsuspend")
}

// SetPermission changes what the installation has approved; the level "" takes the permission away.
// A token loses a permission at once, but only a new token gains one.
func (o *Org) SetPermission(name, level string) {
	defer o.sim.writing()()
	in := o.installation
	isGain := !atLeast(in.permissions[name], level)
	setLevel(in.permissions, name, level)
	if isGain {
		in.announce("new_permissions_accepted")
		return
	}
	for _, t := range o.sim.tokens {
		if t.installation == in && atLeast(t.permissions[name], level) {
			setLevel(t.permissions, name, level)
		}
	}
}

func setLevel(permissions map[string]string, name, level string) {
	if level == "" {
		delete(permissions, name)
	} else {
		permissions[name] = level
	}
}

// SelectRepos limits the installation to exactly these repositories.
func (o *Org) SelectRepos(repos ...*Repo) { o.reselect(true, repos) }

// SelectAllRepos opens every repository to the installation.
func (o *Org) SelectAllRepos() { o.reselect(false, nil) }

func (o *Org) reselect(onlySome bool, repos []*Repo) {
	defer o.sim.writing()()
	in := o.installation
	before := in.repos()
	in.onlySome, in.selected = onlySome, slices.SortedFunc(slices.Values(repos), compareRepos)
	in.announceRepos("added", filtered(in.repos(), func(r *Repo) bool { return !hasRepo(before, r) }))
	in.announceRepos("removed", filtered(before, func(r *Repo) bool { return !in.reaches(r) }))
}

func (in *installation) announce(action string) {
	in.org.emit(event{name: "installation", action: action, fields: func() object {
		// GitHub does not promise that this list is whole, and for large orgs it is not.
		repos := in.repos()
		return object{"installation": in.json(), "repositories": mapped(repos[:min(len(repos), 50)], (*Repo).briefJSON)}
	}})
}

func (in *installation) announceRepos(action string, repos []*Repo) {
	if len(repos) == 0 {
		return
	}
	in.org.emit(event{name: "installation_repositories", action: action, fields: func() object {
		return merged(object{
			"installation": in.json(), "repository_selection": in.selection(), "requester": nil,
			"repositories_added": []object{}, "repositories_removed": []object{},
		}, object{"repositories_" + action: mapped(repos, (*Repo).briefJSON)})
	}})
}

func compareRepos(a, b *Repo) int { return cmp.Compare(a.ID, b.ID) }

func hasRepo(byID []*Repo, r *Repo) bool {
	_, found := slices.BinarySearchFunc(byID, r, compareRepos)
	return found
}
