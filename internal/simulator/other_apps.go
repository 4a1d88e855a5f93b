package simulator

import (
	"maps"
	"time"
)

// grants holds the installations of an org's other Apps, for those that InstallApp described.
type grants struct{ byApp map[*app]*installation }

// InstallApp is AddApp with the permissions that the App holds. It returns the installation's id.
func (o *Org) InstallApp(slug string, permissions map[string]string) int64 {
	defer o.sim.writing()()
	a := o.sim.addApp(slug)
	o.otherApps = append(without(o.otherApps, a), a)
	in := &installation{id: o.sim.nextID(), org: o, permissions: map[string]string{"metadata": "read"}, created: time.Now()}
	maps.Copy(in.permissions, permissions)
	put(&stateOf[grants](o).byApp, a, in)
	o.audit(o.sim.defaultOwner(), "integration_installation.create", nil, object{"name": slug})
	return in.id
}

// SuspendApp suspends an App that InstallApp installed.
func (o *Org) SuspendApp(slug string) {
	defer o.sim.writing()()
	stateOf[grants](o).byApp[o.sim.addApp(slug)].suspended = time.Now()
}

// UninstallApp removes another App from the org.
func (o *Org) UninstallApp(slug string) {
	defer o.sim.writing()()
	o.otherApps = without(o.otherApps, o.sim.addApp(slug))
	o.audit(o.sim.defaultOwner(), "integration_installation.destroy", nil, object{"name": slug})
}

func (s *Sim) otherAppRoutes() {
	s.route("GET /orgs/{org}/installations", needs("organization_administration", "read"), func(c *call) reply {
		all := mapped(c.org.otherApps, c.org.otherInstallationJSON)
		if c.org.installation != nil {
			all = append(all, c.org.installation.json())
		}
		return ok(object{"total_count": len(all), "installations": page(c, all, func(in object) object { return in })})
	})
}

func (o *Org) otherInstallationJSON(a *app) object {
	in := stateOf[grants](o).byApp[a]
	if in == nil {
		in = &installation{id: a.id, org: o, permissions: map[string]string{"metadata": "read"}, created: time.Unix(0, 0)}
	}
	return merged(in.json(), object{"app_id": a.id, "app_slug": a.slug, "client_id": a.clientID(), "events": []string{}})
}
