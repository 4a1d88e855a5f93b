package simulator

// enterprise is the one enterprise, which holds every org on the Enterprise plan.
type enterprise struct {
	// slug is set once it owns the App.
	slug         string
	managesUsers bool
}

// ManageUsers makes everyone an Enterprise Managed User, who cannot create a public App.
func (s *Sim) ManageUsers() {
	defer s.writing()()
	stateOf[enterprise](s).managesUsers = true
}

// TransferApp gives the App to the enterprise. Each of its orgs can then install the App, and no other.
func (s *Sim) TransferApp(enterpriseSlug string) {
	defer s.writing()()
	stateOf[enterprise](s).slug = enterpriseSlug
}

// enterpriseJSON has a slug where an account has a login and a type.
func (s *Sim) enterpriseJSON() object {
	slug := stateOf[enterprise](s).slug
	return object{
		"id": 1, "node_id": nodeID("E", 1), "slug": slug, "name": slug, "html_url": s.URL + "/enterprises/" + slug,
		"avatar_url": s.URL + "/avatars/" + slug, "created_at": longAgo, "updated_at": longAgo,
	}
}

// mayInstall says whether the App's visibility lets an org install it.
func (s *Sim) mayInstall(o *Org) bool {
	if stateOf[enterprise](s).slug != "" {
		return o.plan == Enterprise
	}
	return !stateOf[manifestState](s).private || o.login == s.opts.AppOwner
}
