package simulator

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// A Registry is a private registry's configuration, with what GitHub never shows again.
type Registry struct {
	Name    string
	Fields  map[string]any // registry_type, url, visibility, auth_type and the rest, by GitHub's names
	Secret  string         // taken out of its sealed box
	RepoIDs []int64        // sorted

	created, updated time.Time
}

type registries struct {
	all []*Registry
	key sealingKey
}

func (rs *registries) named(name string) *Registry {
	return first(rs.all, func(r *Registry) bool { return strings.EqualFold(r.Name, name) })
}

// Registries returns the org's private registries, oldest first.
func (o *Org) Registries() []Registry {
	defer o.sim.reading()()
	return mapped(stateOf[registries](o).all, func(r *Registry) Registry { return *r })
}

// RotateRegistryKey replaces the org's public key. What was sealed for the old one is refused from now on.
func (o *Org) RotateRegistryKey() {
	defer o.sim.writing()()
	stateOf[registries](o).key = sealingKey{}
}

// Seal returns the encrypted_value and key_id with which a Person gives the org's registry a secret.
func (o *Org) Seal(secret string) (encryptedValue, keyID string) {
	defer o.sim.writing()()
	return seal(secret, o.registryKey().public), o.registryKey().id
}

func (o *Org) registryKey() *sealingKey { return stateOf[registries](o).key.ready(o.sim) }

func (o *Org) recordRegistries(record recorder) {
	for _, r := range stateOf[registries](o).all {
		record("registries/"+r.Name, r)
	}
}

func (r *Registry) json(quirks Quirks) object {
	out := merged(r.Fields, object{"name": r.Name, "created_at": timestamp(r.created), "updated_at": timestamp(r.updated)})
	if quirks.RegistryOmitsURL {
		delete(out, "url")
		delete(out, "auth_type")
	}
	return out
}

func (s *Sim) registryRoutes() {
	const path = "/orgs/{org}/private-registries"
	read, write := needs("organization_private_registries", "read"), needs("organization_private_registries", "write")
	s.route("GET "+path, read, func(c *call) reply {
		all := stateOf[registries](c.org).all
		configurations := page(c, all, func(r *Registry) object { return r.json(s.opts.Quirks) })
		return ok(object{"total_count": len(all), "configurations": configurations})
	})
	s.route("GET "+path+"/public-key", read, func(c *call) reply {
		return ok(c.org.registryKey().json())
	})
	s.route("POST "+path, write, createRegistry)
	s.route("GET "+path+"/{secret_name}", read, withRegistry(func(_ *call, r *Registry) reply { return ok(r.json(s.opts.Quirks)) }))
	s.route("PATCH "+path+"/{secret_name}", write, withRegistry(func(c *call, r *Registry) reply {
		if err := c.changeRegistry(r); err != nil {
			return malformed(err)
		}
		c.auditRegistry("update", r)
		return noContent()
	}))
	s.route("DELETE "+path+"/{secret_name}", write, withRegistry(func(c *call, r *Registry) reply {
		rs := stateOf[registries](c.org)
		rs.all = without(rs.all, r)
		c.auditRegistry("remove", r)
		return noContent()
	}))
}

func withRegistry(handle func(*call, *Registry) reply) func(*call) reply {
	return func(c *call) reply {
		if r := stateOf[registries](c.org).named(c.param("secret_name")); r != nil {
			return handle(c, r)
		}
		return notFound()
	}
}

func (c *call) auditRegistry(verb string, r *Registry) {
	if c.sim.opts.Quirks.AuditsOIDCAndRegistries {
		c.audit("org."+verb+"_integration_secret", object{"key": r.Name})
	}
}

func createRegistry(c *call) reply {
	rs, r := stateOf[registries](c.org), &Registry{created: time.Now()}
	if err := c.changeRegistry(r); err != nil {
		return malformed(err)
	}
	natural := strings.ToUpper(as[string](r.Fields["registry_type"])) + "_SECRET"
	r.Name = natural
	for n := 2; rs.named(r.Name) != nil; n++ {
		switch c.sim.opts.Quirks.RegistryCollision {
		case RegistryIsRefused:
			return invalidField("PrivateRegistry", "name", "a registry of this type already exists")
		case RegistryOverwrites:
			rs.all = without(rs.all, rs.named(r.Name))
		case RegistryGetsSuffix:
			r.Name = fmt.Sprintf("%s_%d", natural, n)
		}
	}
	rs.all = append(rs.all, r)
	c.auditRegistry("create", r)
	body := r.json(c.sim.opts.Quirks)
	if r.Fields["visibility"] == "selected" {
		body["selected_repository_ids"] = append([]int64{}, r.RepoIDs...)
	}
	return created(body)
}

// providerFields returns the fields that each way of authenticating requires, the secret aside.
func providerFields() map[string][]string {
	return map[string][]string{
		"token": nil, "username_password": nil,
		"oidc_azure":      {"tenant_id", "client_id"},
		"oidc_aws":        {"aws_region", "account_id", "role_name", "domain", "domain_owner"},
		"oidc_jfrog":      {"jfrog_oidc_provider_name"},
		"oidc_cloudsmith": {"namespace", "service_slug", "audience"},
		"oidc_gcp":        {"workload_identity_provider"},
	}
}

func registryKeys() keys {
	known := keys{
		"registry_type": anyOf("maven_repository", "nuget_feed", "goproxy_server", "npm_registry", "rubygems_server",
			"cargo_registry", "composer_repository", "docker_registry", "git_source", "helm_registry", "hex_organization",
			"hex_repository", "pub_repository", "python_index", "terraform_registry").optional(),
		"auth_type":               anyOf(slices.Sorted(maps.Keys(providerFields()))...).optional(),
		"visibility":              anyOf("all", "private", "selected").optional(),
		"username":                aString().orNull().optional(),
		"replaces_base":           aBoolean().optional(),
		"selected_repository_ids": aList(anID()).optional(),
	}
	texts := []string{"url", "encrypted_value", "key_id", "identity_mapping_name", "api_host", "service_account"}
	for _, name := range slices.Concat(append(slices.Collect(maps.Values(providerFields())), texts)...) {
		known[name] = aString().optional()
	}
	return known
}

// changeRegistry lays the request over a registry, new or old. It changes nothing when it fails.
func (c *call) changeRegistry(r *Registry) error {
	given, err := c.decodeObject(registryKeys())
	if err != nil {
		return err
	}
	next := *r
	next.Fields = merged(object{"auth_type": "token", "replaces_base": false}, r.Fields, given)
	maps.DeleteFunc(next.Fields, func(name string, value any) bool {
		return value == nil || name == "encrypted_value" || name == "key_id" || name == "selected_repository_ids"
	})
	err = errors.Join(c.checkRegistryFields(r, next.Fields), c.openSecret(&next, given), c.selectRegistryRepos(&next, given))
	if err != nil {
		return err
	}
	next.updated = time.Now()
	*r = next
	return nil
}

func (c *call) checkRegistryFields(r *Registry, fields object) error {
	if r.Fields != nil && r.Fields["auth_type"] != fields["auth_type"] {
		return errors.New("auth_type cannot be changed")
	}
	for _, name := range append(providerFields()[as[string](fields["auth_type"])], "registry_type", "url", "visibility") {
		if as[string](fields[name]) == "" {
			return fmt.Errorf("%q wasn't supplied", name)
		}
	}
	isTwin := func(other *Registry) bool {
		return other != r && other.Fields["url"] == fields["url"] && other.Fields["registry_type"] == fields["registry_type"]
	}
	if c.sim.opts.Quirks.RegistryRefusesDuplicateURL && slices.ContainsFunc(stateOf[registries](c.org).all, isTwin) {
		return errors.New("url is already used by another registry")
	}
	return nil
}

func (c *call) openSecret(r *Registry, given object) error {
	_, isGiven := given["encrypted_value"].(string)
	usesOIDC := strings.HasPrefix(as[string](r.Fields["auth_type"]), "oidc_")
	switch {
	case usesOIDC && (isGiven || given["key_id"] != nil):
		return errors.New("encrypted_value and key_id must be omitted for OIDC auth types")
	case !isGiven && (usesOIDC || r.Name != ""):
		return nil
	case !isGiven:
		return errors.New(`"encrypted_value" wasn't supplied`)
	}
	secret, err := c.org.registryKey().open(given)
	r.Secret = secret
	return err
}

func (c *call) selectRegistryRepos(r *Registry, given object) error {
	ids, isGiven := given["selected_repository_ids"]
	isSelected := r.Fields["visibility"] == "selected"
	switch {
	case isGiven && !isSelected:
		return errors.New("selected_repository_ids can only be given when visibility is selected")
	case isGiven:
		r.RepoIDs = slices.Sorted(slices.Values(mapped(as[[]any](ids), asID)))
		for _, id := range r.RepoIDs {
			if repo := c.sim.repos[id]; repo == nil || repo.org != c.org {
				return fmt.Errorf("repository %d is not in the organization", id)
			}
		}
	case !isSelected || c.sim.opts.Quirks.RegistryPatchClearsRepos:
		r.RepoIDs = nil
	}
	return nil
}
