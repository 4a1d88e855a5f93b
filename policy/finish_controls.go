package policy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/expr"
	"github.com/plumbline-app/plumbline/internal/base/query"
)

func (r *resolver) finishOIDC(c control) {
	if !c.has("include_claim_keys") && !c.has("use_immutable_subject") && c.get("mode").str() != string(Off) {
		r.fail(c.at, "oidc needs include_claim_keys or use_immutable_subject")
	}
	seen := map[string]bool{}
	for _, key := range c.get("include_claim_keys").all() {
		if !key.is(scalarNode) {
			continue
		}
		if !strings.HasPrefix(key.str(), "repo_property_") {
			r.checkVocabulary(key.at, key.str(), "claim", claimKeys())
			key.value = cmp.Or(closest(key.str(), claimKeys(), 0), key.str())
		}
		if seen[key.str()] {
			r.fail(key.at, "the claim %s is listed twice", quote(key.str()))
		}
		seen[key.str()] = true
	}
}

// checkVocabulary refuses a near miss of a known name, and warns of any other unknown one, which may just be new.
func (r *resolver) checkVocabulary(at position, name, what string, known []string) {
	switch meant := nearMiss(name, known); {
	case meant == "":
		r.warn(at, "%s is not a known %s: it is used as it is", quote(name), what)
	case normalizeName(meant) != normalizeName(name):
		r.fail(at, "unknown %s %s: did you mean %q?", what, quote(name), meant)
	}
}

func (r *resolver) finishRegistry(c control) {
	r.imply(c, "visibility", "selected", "repos")
	needs := []string{"registry_type", "url"}
	if c.get("visibility").str() == "selected" {
		needs = append(needs, "repos")
	}
	if address := c.get("url"); strings.HasPrefix(strings.ToLower(address.str()), "http:") {
		r.warn(address.at, "credentials would travel to this address unencrypted: use https")
	}
	authType := c.get("auth_type")
	if authType == nil {
		authType = c.ensure("auth_type", map[bool]string{true: "username_password", false: "token"}[c.has("username")])
	}
	for _, auth := range authTypes() {
		if auth.authType == authType.str() {
			needs = append(needs, auth.needs...)
			r.dropForeignCredentials(c, auth)
		}
	}
	r.need(c, needs...)
}

func (r *resolver) dropForeignCredentials(c control, auth authKeys) {
	for _, key := range credentialKeys() {
		if !slices.Contains(auth.needs, key) && !slices.Contains(auth.may, key) {
			r.ruleOut(c, key, "auth_type")
		}
	}
}

// checkRegistryAddresses refuses two registries that would both manage one of GitHub's.
func (r *resolver) checkRegistryAddresses() {
	seen := map[[2]string]*node{}
	for _, registry := range r.merged.get("registries").all() {
		address := registry.get("url")
		if !address.is(scalarNode) || registry.get("mode").str() == string(Off) {
			continue
		}
		identity := [2]string{registry.get("registry_type").str(), strings.ToLower(strings.TrimRight(address.str(), "/"))}
		if first := seen[identity]; first != nil {
			r.fail(address.at, "the registry %s has the same type and address: keep one of the two", quote(first.get("name").str()))
		}
		seen[identity] = registry
	}
}

// finishOrganization refuses a field on creating repositories that a summary of them contradicts. No state of GitHub
// would meet both.
func (r *resolver) finishOrganization(c control) {
	const createAny, createType = "members_can_create_repositories", "members_allowed_repository_creation_type"
	contradict := func(summary string, value any, kinds ...string) {
		for _, kind := range kinds {
			if key := "members_can_create_" + kind + "repositories"; c.has(key) && c.get(key).value == value {
				r.resolveExclusive(keyIn{c.node, summary}, keyIn{c.node, key}, "contradicts "+summary+": leave one of the two out")
			}
		}
	}
	if c.has(createAny) && c.get(createAny).value == false {
		contradict(createAny, true, "public_", "private_", "internal_")
	}
	switch c.get(createType).str() {
	case "none":
		contradict(createType, true, "", "public_", "private_", "internal_")
	case "private":
		contradict(createType, true, "public_")
		contradict(createType, false, "", "private_")
	case "all":
		contradict(createType, false, "", "public_", "private_")
	}
}

// warnIfNothingToCheck tells of a control that has none of the keys by which it could find anything, and so is always ok.
func (r *resolver) warnIfNothingToCheck(c control, keys ...string) {
	if !slices.ContainsFunc(keys, c.has) && c.get("mode").str() != string(Off) {
		r.warn(c.at, "%s checks nothing without %s", c.id, strings.Join(keys, " or "))
	}
}

var tokenScopes = strings.Fields(`repo repo:status repo_deployment public_repo repo:invite security_events delete_repo workflow
	admin:repo_hook write:repo_hook read:repo_hook admin:org write:org read:org manage_runners:org admin:org_hook
	admin:public_key write:public_key read:public_key admin:gpg_key write:gpg_key read:gpg_key
	admin:ssh_signing_key write:ssh_signing_key read:ssh_signing_key user read:user user:email user:follow gist notifications
	project read:project write:packages read:packages delete:packages write:discussion read:discussion codespace copilot
	admin:enterprise read:enterprise manage_runners:enterprise manage_billing:enterprise audit_log read:audit_log site_admin`)

func (r *resolver) finishCredentials(c control) {
	r.warnIfNothingToCheck(c, "max_age", "max_unused", "deny_scopes")
	// Only a warning, since GitHub adds scopes.
	for _, scope := range c.get("deny_scopes").all() {
		if scope.is(scalarNode) && !slices.Contains(tokenScopes, scope.str()) {
			r.warn(scope.at, "the scope %s is not known, and may match no token: %s", quote(scope.str()), advise(scope.str(), tokenScopes))
		}
	}
}

func (r *resolver) finishActions(c control) {
	r.imply(c, "enabled_repositories", "selected", "repos")
	r.imply(c, "allowed_actions", "selected", "github_owned_allowed", "verified_allowed", "patterns_allowed")
}

func (r *resolver) finishProperty(c control) {
	r.need(c, "value_type")
	valueType, defaults := c.get("value_type").str(), c.get("default_value")
	if valueType == "" {
		return
	}
	if !strings.HasSuffix(valueType, "_select") {
		r.ruleOut(c, "allowed_values", "value_type")
	}
	if len(defaults.all()) > 1 && valueType != "multi_select" {
		r.fail(defaults.at, "only a multi_select property can have several default values")
	}
	allowed := allowedValues(c.node)
	for _, value := range defaults.all() {
		if value.is(scalarNode) && valueType == "true_false" {
			value.value = strings.ToLower(value.str())
		}
		if value.is(scalarNode) && allowed != nil && !slices.Contains(allowed, value.str()) {
			r.fail(value.at, "%s is not an allowed value: %s", quote(value.str()), advise(value.str(), allowed))
		}
	}
}

// allowedValues is nil for a property that takes any value.
func allowedValues(definition *node) []string {
	if definition.get("value_type").str() == "true_false" {
		return []string{"true", "false"}
	}
	return definition.get("allowed_values").strings()
}

func (r *resolver) finishApps(c control) {
	r.warnIfNothingToCheck(c, "allow", "deny_permissions")
	r.checkDeniedPermissions(c)
}

func (r *resolver) checkDeniedPermissions(c control) {
	for _, permission := range c.get("deny_permissions").all() {
		r.checkVocabulary(permission.keyAt, permission.key, "permission", appPermissions())
		permission.key = cmp.Or(closest(permission.key, appPermissions(), 0), permission.key)
	}
}

func (r *resolver) finishCheck(c control) {
	r.need(c, "expr")
	if c.get("each").str() == string(expr.Organization) {
		r.ruleOut(c, "repos", "each")
	}
	source := c.get("expr")
	if !source.is(scalarNode) || c.get("each").is(faultyNode) || r.compiled == nil {
		return
	}
	key := [2]string{source.str(), cmp.Or(c.get("each").str(), string(expr.Repository))}
	err, known := r.compiled[key]
	if !known && len(r.compiled) >= MaxControls {
		r.fail(position{file: source.at.file}, "the policy has more than %d different expressions", MaxControls)
		return
	}
	if !known {
		_, err = expr.Compile(key[0], expr.Scope(key[1]))
		r.compiled[key] = err
	}
	if err != nil {
		r.fail(source.at, "expr: %v", err)
	}
}

func (r *resolver) finishAlert(c control) {
	r.need(c, "query")
	if search := c.get("query"); search.is(scalarNode) {
		if _, err := query.Parse(search.str()); err != nil {
			r.fail(search.at, "query: %v", err)
		}
	}
}

func (r *resolver) capEmergencies() {
	waivers := r.merged.get("waivers")
	longest, emergency := waivers.get("max"), waivers.get("emergency").get("max")
	limit, limitErr := ParseDuration(longest.str())
	length, lengthErr := ParseDuration(emergency.str())
	switch {
	case limitErr != nil || lengthErr != nil || length <= limit:
	case emergency.layer < longest.layer:
		waivers.get("emergency").set(longest)
	default:
		r.fail(emergency.at, "an emergency waiver cannot last longer than waivers.max, which is %s", longest.str())
	}
}
