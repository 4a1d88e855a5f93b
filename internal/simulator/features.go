package simulator

import "reflect"

// A feature is one area of GitHub's API. A new one is a file, and a line in features.
type feature struct {
	routes func(*Sim)
	// org and repo, where set, put the feature's lasting state into a Snapshot.
	org  func(*Org, recorder)
	repo func(*Repo, recorder)
}

func features() []feature {
	return []feature{
		{routes: (*Sim).appRoutes},
		{routes: (*Sim).deliveryRoutes},
		{routes: (*Sim).manifestRoutes},
		{routes: (*Sim).oauthRoutes},
		{routes: (*Sim).graphQLRoutes},
		{routes: (*Sim).orgRoutes, org: (*Org).recordSettings},
		{routes: (*Sim).peopleRoutes},
		{routes: (*Sim).memberRoutes, org: (*Org).recordMembers},
		{routes: (*Sim).invitationRoutes},
		{routes: (*Sim).teamRoutes, org: (*Org).recordTeams},
		{routes: (*Sim).teamMemberRoutes},
		{routes: (*Sim).orgRoleRoutes, org: (*Org).recordOrgRoles},
		{routes: (*Sim).roleRoutes},
		{routes: (*Sim).collaboratorRoutes, repo: (*Repo).recordGrants},
		{routes: (*Sim).repoInvitationRoutes, repo: (*Repo).recordInvitations},
		{routes: (*Sim).teamGrantRoutes},
		{routes: (*Sim).gitRoutes},
		{routes: (*Sim).gitWriteRoutes, repo: (*Repo).recordProposals},
		{routes: (*Sim).codeownersRoutes},
		{routes: (*Sim).pullRoutes},
		{routes: (*Sim).checkRoutes},
		{routes: (*Sim).issueRoutes},
		{routes: (*Sim).commentRoutes},
		{routes: (*Sim).rulesetRoutes, org: (*Org).recordRulesets, repo: (*Repo).recordRulesets},
		{routes: (*Sim).classicRoutes, repo: (*Repo).recordClassicRules},
		{routes: (*Sim).oidcRoutes, org: (*Org).recordOIDC, repo: (*Repo).recordOIDC},
		{routes: (*Sim).oidcPropertyRoutes, org: (*Org).recordOIDCProperties},
		{routes: (*Sim).registryRoutes, org: (*Org).recordRegistries},
		{routes: (*Sim).otherAppRoutes},
		{routes: (*Sim).credentialRoutes, org: (*Org).recordCredentials},
		{routes: (*Sim).fineGrainedTokenRoutes, org: (*Org).recordTokens},
		{routes: (*Sim).auditRoutes},
		{routes: (*Sim).ruleSuiteRoutes},
		{routes: (*Sim).releaseRoutes},
		{routes: (*Sim).attestationRoutes},
		{routes: (*Sim).repoRoutes, repo: (*Repo).recordSettings},
		{routes: (*Sim).propertyValueRoutes, repo: (*Repo).recordProperties},
		{routes: (*Sim).propertySchemaRoutes, org: (*Org).recordPropertySchema},
		{routes: (*Sim).orgSettingRoutes},
		{routes: (*Sim).repoSettingRoutes, repo: (*Repo).recordAlerts},
		{routes: (*Sim).repoToggleRoutes, repo: (*Repo).recordToggles},
		{routes: (*Sim).actionsPermissionRoutes, org: (*Org).recordActions},
		{routes: (*Sim).codeSecurityRoutes, org: (*Org).recordCodeSecurity, repo: (*Repo).recordAttachment},
		{routes: (*Sim).labelRoutes, repo: (*Repo).recordLabels},
		{routes: (*Sim).deployKeyRoutes, repo: (*Repo).recordDeployKeys},
		{routes: (*Sim).autolinkRoutes, repo: (*Repo).recordAutolinks},
		{routes: (*Sim).environmentRoutes, repo: (*Repo).recordEnvironments},
		{routes: (*Sim).valueRoutes, org: (*Org).recordValues, repo: (*Repo).recordValues},
		{routes: (*Sim).hookRoutes, org: (*Org).recordHooks, repo: (*Repo).recordHooks},
	}
}

// extras is where features keep their own state on a Sim, an Org or a Repo. It costs nothing until it is used.
type extras struct{ states map[reflect.Type]any }

func (e *extras) extraStates() map[reflect.Type]any {
	if e.states == nil {
		e.states = map[reflect.Type]any{}
	}
	return e.states
}

// stateOf returns the holder's one T. The first use makes it, and calls its setDefaults method if it has one.
func stateOf[T any](holder interface{ extraStates() map[reflect.Type]any }) *T {
	states := holder.extraStates()
	state, found := states[reflect.TypeFor[T]()].(*T)
	if !found {
		state = new(T)
		if d, ok := any(state).(interface{ setDefaults() }); ok {
			d.setDefaults()
		}
		states[reflect.TypeFor[T]()] = state
	}
	return state
}

// appendBounded appends, and forgets the oldest item when there are more than limit.
func appendBounded[T any](items []T, item T, limit int) []T {
	if len(items) >= limit {
		clear(items[:1])
		items = items[1:]
	}
	return append(items, item)
}
