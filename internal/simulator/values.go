package simulator

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Value is a secret or a variable. GitHub sends no event for either.
type Value struct {
	Text string // a secret's is taken out of its sealed box
	// Visibility and RepoIDs, which is sorted, are an org's alone.
	Visibility string
	RepoIDs    []int64

	name             string
	created, updated time.Time
}

// A valueList has one sort of value in one org, repository or environment.
type valueList struct {
	all []*Value
	key sealingKey
}

// valueLists has a holder's lists by their address below it, such as "actions/secrets".
type valueLists map[string]*valueList

// A valueScope is one of the addresses under which GitHub keeps secrets or variables.
type valueScope struct {
	holder, list, permission string
	most                     int
	// audited ends the audit log's actions.
	audited string
}

const orgHolder = "/orgs/{org}"

func (s *Sim) valueRoutes() {
	for _, scope := range []valueScope{
		{orgHolder, "actions/secrets", "organization_secrets", 1000, "actions_secret"},
		{orgHolder, "dependabot/secrets", "organization_dependabot_secrets", 1000, "integration_secret"},
		{repoPattern, "actions/secrets", "secrets", 100, "actions_secret"},
		{repoPattern, "dependabot/secrets", "dependabot_secrets", 100, "integration_secret"},
		{environmentRoute, "secrets", "environments", 100, "actions_secret"},
	} {
		scope.commonRoutes(s, "/{secret_name}")
		scope.route(s, "GET", "/public-key", func(c *call, list *valueList) reply { return ok(list.key.ready(c.sim).json()) })
		scope.route(s, "PUT", "/{secret_name}", scope.putSecret)
	}
	for _, scope := range []valueScope{
		{orgHolder, "actions/variables", "organization_actions_variables", 1000, "actions_variable"},
		{repoPattern, "actions/variables", "actions_variables", 500, "actions_variable"},
		{environmentRoute, "variables", "environments", 100, "actions_variable"},
	} {
		scope.commonRoutes(s, "/{name}")
		scope.route(s, "POST", "", scope.createVariable)
		scope.route(s, "PATCH", "/{name}", withValue(scope.updateVariable))
	}
}

func (scope valueScope) route(s *Sim, method, rest string, handle func(*call, *valueList) reply) {
	level := "write"
	if method == http.MethodGet {
		level = "read"
	}
	s.route(method+" "+scope.holder+"/"+scope.list+rest, needs(scope.permission, level), func(c *call) reply {
		switch scope.holder {
		case orgHolder:
			return handle(c, stateOf[valueLists](c.org).at(scope.list))
		case repoPattern:
			return handle(c, stateOf[valueLists](c.repo).at(scope.list))
		}
		return withEnvironment(func(c *call, e *environment) reply { return handle(c, stateOf[valueLists](e).at(scope.list)) })(c)
	})
}

func (lists *valueLists) at(address string) *valueList {
	if (*lists)[address] == nil {
		put(lists, address, &valueList{})
	}
	return (*lists)[address]
}

func (list *valueList) named(name string) *Value {
	return first(list.all, func(v *Value) bool { return strings.EqualFold(v.name, name) })
}

func withValue(handle func(*call, *valueList, *Value) reply) func(*call, *valueList) reply {
	return func(c *call, list *valueList) reply {
		if v := list.named(c.param("secret_name") + c.param("name")); v != nil {
			return handle(c, list, v)
		}
		return notFound()
	}
}

func (scope valueScope) hasVariables() bool { return strings.HasSuffix(scope.list, "variables") }

func (scope valueScope) commonRoutes(s *Sim, one string) {
	scope.route(s, "GET", "", func(c *call, list *valueList) reply {
		key := "secrets"
		if scope.hasVariables() {
			key = "variables"
			if !c.query.Has("per_page") {
				c.query.Set("per_page", "10")
			}
			c.query.Set("per_page", strconv.Itoa(min(c.perPage(), 30)))
		}
		return ok(object{"total_count": len(list.all), key: page(c, list.all, scope.json)})
	})
	scope.route(s, "GET", one, withValue(func(_ *call, _ *valueList, v *Value) reply { return ok(scope.json(v)) }))
	scope.route(s, "DELETE", one, withValue(func(c *call, list *valueList, v *Value) reply {
		list.all = without(list.all, v)
		scope.audit(c, "remove", v)
		return noContent()
	}))
	if scope.holder == orgHolder {
		scope.selectionRoutes(s, one+"/repositories")
	}
}

func (scope valueScope) selectionRoutes(s *Sim, address string) {
	route := func(method, rest string, handle func(*call, *valueList, *Value) reply) {
		scope.route(s, method, address+rest, withValue(func(c *call, list *valueList, v *Value) reply {
			if v.Visibility != "selected" {
				refusal := failure(http.StatusConflict, "The visibility is not set to 'selected'.")
				refusal.undescribed = true
				return refusal
			}
			return handle(c, list, v)
		}))
	}
	route("GET", "", func(c *call, _ *valueList, v *Value) reply {
		repos := filtered(c.org.repos, func(r *Repo) bool { return slices.Contains(v.RepoIDs, r.ID) })
		listed := page(c, repos, func(r *Repo) json.RawMessage { return r.json(installationView) })
		return ok(object{"total_count": len(repos), "repositories": listed})
	})
	route("PUT", "", func(c *call, list *valueList, v *Value) reply {
		given, err := c.decodeObject(keys{"selected_repository_ids": aList(anID()).required()})
		if err != nil {
			return malformed(err)
		}
		return scope.store(c, list, v, v.Text, given)
	})
	route("PUT", "/{repository_id}", func(c *call, list *valueList, v *Value) reply {
		ids := mapped(append(c.org.present(v.RepoIDs), c.id("repository_id")), func(id int64) any { return float64(id) })
		return scope.store(c, list, v, v.Text, object{"selected_repository_ids": ids})
	})
}

// present leaves out the repositories that have gone from the org.
func (o *Org) present(ids []int64) []int64 {
	return filtered(ids, func(id int64) bool { return o.sim.repos[id] != nil && o.sim.repos[id].org == o })
}

func (scope valueScope) json(v *Value) object {
	out := object{"name": v.name, "created_at": timestamp(v.created), "updated_at": timestamp(v.updated)}
	if scope.hasVariables() {
		out["value"] = v.Text
	}
	if scope.holder == orgHolder {
		out["visibility"] = v.Visibility
	}
	return out
}

// decode reads a body, which at an org also says who may use the value.
func (scope valueScope) decode(c *call, known keys, visibility func(schema) keySchema) (object, error) {
	if scope.holder == orgHolder {
		known["visibility"] = visibility(anyOf("all", "private", "selected"))
		known["selected_repository_ids"] = aList(anID()).optional()
	}
	if scope.holder == orgHolder && scope.list == "dependabot/secrets" {
		known["selected_repository_ids"] = aList(c.sim.aDependabotRepoID).optional()
	}
	return c.decodeObject(known)
}

// aDependabotRepoID is the schema of an id in the PUT of a Dependabot secret. For years GitHub took only strings there, and
// the simulator's servers still do. GitHub.com now takes numbers too.
func (s *Sim) aDependabotRepoID(path string, value any) (any, error) {
	if text, isText := value.(string); isText {
		return anID()(path, float64(parseID(text)))
	}
	if s.opts.Version != "" {
		return aString()(path, value)
	}
	return anID()(path, value)
}

func (scope valueScope) putSecret(c *call, list *valueList) reply {
	given, err := scope.decode(c, keys{"encrypted_value": aString().optional(), "key_id": aString().optional()}, schema.required)
	if err != nil {
		return malformed(err)
	}
	v := list.named(c.param("secret_name"))
	text, err := list.key.ready(c.sim).open(given)
	switch {
	case v != nil && scope.holder == orgHolder && given["encrypted_value"] == nil:
		if c.sim.opts.Quirks.SecretPutKeepsValue {
			text = v.Text
		}
	case err != nil:
		return malformed(err)
	case v == nil:
		v = &Value{name: c.param("secret_name")}
	}
	return scope.store(c, list, v, text, given)
}

func filledString() schema {
	return aString().such(func(text any) bool { return text != "" }, "must not be empty")
}

func (scope valueScope) createVariable(c *call, list *valueList) reply {
	given, err := scope.decode(c, keys{"name": aString().required(), "value": filledString().required()}, schema.required)
	if err != nil {
		return malformed(err)
	}
	if list.named(as[string](given["name"])) != nil {
		refusal := failure(http.StatusConflict, "Already exists - Variable already exists")
		refusal.undescribed = true
		return refusal
	}
	return scope.store(c, list, &Value{name: as[string](given["name"])}, as[string](given["value"]), given)
}

func (scope valueScope) updateVariable(c *call, list *valueList, v *Value) reply {
	given, err := scope.decode(c, keys{"value": filledString().or(v.Text)}, schema.optional)
	if err != nil {
		return malformed(err)
	}
	return scope.store(c, list, v, as[string](given["value"]), given)
}

var valueName = regexp.MustCompile(`^[A-Za-z_]\w*$`)

// store makes or changes a value. A request that leaves out selected_repository_ids empties the selection.
func (scope valueScope) store(c *call, list *valueList, v *Value, text string, given object) reply {
	ids := slices.Compact(slices.Sorted(slices.Values(mapped(as[[]any](given["selected_repository_ids"]), asID))))
	isNew := v.created.IsZero()
	switch {
	case !valueName.MatchString(v.name) || strings.HasPrefix(fold(v.name), "github_"):
		return invalid("Names can only contain letters, digits and underscores, and must not start with a digit or GITHUB_.")
	case len(text) > 48<<10:
		return invalid("The value is too large.")
	case isNew && len(list.all) >= scope.most:
		return invalid(fmt.Sprintf("There can be at most %d.", scope.most))
	case len(c.org.present(ids)) < len(ids):
		return invalid("A selected repository is not in the organization.")
	}
	if visibility, isGiven := given["visibility"].(string); isGiven {
		v.Visibility = visibility
	}
	if v.Visibility != "selected" {
		ids = nil
	}
	v.Text, v.RepoIDs, v.updated = text, ids, c.editTime(v.updated)
	if !isNew {
		scope.audit(c, "update", v)
		return noContent()
	}
	v.created = v.updated
	if !c.sim.opts.Quirks.ValueNamesKeepCase {
		v.name = strings.ToUpper(v.name)
	}
	list.all = append(list.all, v)
	scope.audit(c, "create", v)
	return created(object{})
}

// editTime returns the new updated_at of something that was last edited at a time. GitHub shows whole seconds. A person's
// edit is dated in a later second than the present one, so that a test need not wait for that.
func (c *call) editTime(last time.Time) time.Time {
	now := time.Now()
	if last.After(now) {
		now = last
	}
	if c.isPerson && !last.IsZero() {
		return now.Add(time.Second)
	}
	return now
}

func (scope valueScope) audit(c *call, verb string, v *Value) {
	category := map[string]string{orgHolder: "org", repoPattern: "repo", environmentRoute: "environment"}[scope.holder]
	c.audit(category+"."+verb+"_"+scope.audited, object{"key": v.name})
}

// Values returns the org's secrets and variables by their address below it, such as "actions/secrets/NPM".
func (o *Org) Values() map[string]Value {
	defer o.sim.writing()()
	return o.values()
}

// Values returns the repository's secrets and variables by their address below it, such as "environments/live/variables/REGION".
func (r *Repo) Values() map[string]Value {
	defer r.sim.writing()()
	return r.values()
}

func (o *Org) values() map[string]Value {
	all := map[string]Value{}
	stateOf[valueLists](o).addTo(all, "")
	return all
}

func (r *Repo) values() map[string]Value {
	all := map[string]Value{}
	stateOf[valueLists](r).addTo(all, "")
	for _, e := range stateOf[environments](r).all {
		stateOf[valueLists](e).addTo(all, "environments/"+e.name+"/")
	}
	return all
}

func (lists *valueLists) addTo(all map[string]Value, prefix string) {
	for address, list := range *lists {
		for _, v := range list.all {
			all[prefix+address+"/"+v.name] = *v
		}
	}
}

func (o *Org) recordValues(record recorder) { recordEach(o.values(), record) }

func (r *Repo) recordValues(record recorder) { recordEach(r.values(), record) }

func recordEach(values map[string]Value, record recorder) {
	for address, v := range values {
		record(address, v)
	}
}
