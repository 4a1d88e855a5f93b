package simulator

import (
	"maps"
	"slices"
	"time"
)

// A Hook is a webhook of an org or a repository. The simulator stores it, and delivers nothing to it.
type Hook struct {
	ID                       int64 `json:"-"`
	URL, Secret, ContentType string
	Events                   []string
	Active, InsecureSSL      bool

	byApp            bool
	created, updated time.Time
}

type hookList struct{ all []*Hook }

// Hooks returns the org's own webhooks, oldest first.
func (o *Org) Hooks() []Hook {
	defer o.sim.writing()()
	return stateOf[hookList](o).copies()
}

// Hooks returns the repository's webhooks, oldest first.
func (r *Repo) Hooks() []Hook {
	defer r.sim.writing()()
	return stateOf[hookList](r).copies()
}

func (list *hookList) copies() []Hook { return mapped(list.all, func(h *Hook) Hook { return *h }) }

func (o *Org) recordHooks(record recorder) { stateOf[hookList](o).record(record) }

func (r *Repo) recordHooks(record recorder) { stateOf[hookList](r).record(record) }

func (list *hookList) record(record recorder) {
	for _, h := range list.all {
		record("hooks/"+h.URL, h)
	}
}

func (s *Sim) hookRoutes() {
	for holder, permission := range map[string]string{orgHolder: "organization_hooks", repoPattern: "repository_hooks"} {
		all, read, write := holder+"/hooks", needs(permission, "read"), needs(permission, "write")
		one := all + "/{hook_id}"
		s.route("GET "+all, read, func(c *call) reply { return ok(page(c, c.visibleHooks(), c.hookJSON)) })
		s.route("POST "+all, write, createHook)
		s.route("GET "+one, read, withHook(func(c *call, h *Hook) reply { return ok(c.hookJSON(h)) }))
		s.route("PATCH "+one, write, withHook(updateHook))
		s.route("PATCH "+one+"/config", write, withHook(configureHook))
		s.route("DELETE "+one, write, withHook(func(c *call, h *Hook) reply {
			c.hookList().all = without(c.hookList().all, h)
			c.audit("hook.destroy", object{"hook_id": h.ID})
			return noContent()
		}))
	}
}

func (c *call) hookList() *hookList {
	if c.repo != nil {
		return stateOf[hookList](c.repo)
	}
	return stateOf[hookList](c.org)
}

func (c *call) visibleHooks() []*Hook {
	return filtered(c.hookList().all, func(h *Hook) bool {
		return h.byApp || c.installation() == nil || !c.sim.opts.Quirks.HidesOthersHooks
	})
}

func withHook(handle func(*call, *Hook) reply) func(*call) reply {
	return func(c *call) reply {
		if h := first(c.visibleHooks(), func(h *Hook) bool { return h.ID == c.id("hook_id") }); h != nil {
			return handle(c, h)
		}
		return notFound()
	}
}

func hookConfigKeys(url func(schema) keySchema) keys {
	return keys{
		"url": url(filledString()), "secret": aString().optional(), "content_type": anyOf("json", "form").optional(),
		"insecure_ssl": anyOf("0", "1").optional(),
	}
}

func hookKeys(config func(schema) keySchema) keys {
	return keys{
		"name": anyOf("web").optional(), "events": aList(aString()).optional(), "active": aBoolean().optional(),
		"config": config(anObject(hookConfigKeys(schema.required))),
	}
}

func createHook(c *call) reply {
	known := hookKeys(schema.required)
	if c.repo == nil {
		known["name"] = anyOf("web").required()
	}
	given, err := c.decodeObject(known)
	if err != nil {
		return malformed(err)
	}
	h := &Hook{ContentType: "form", Events: []string{"push"}, Active: true, byApp: c.installation() != nil}
	if refusal := c.storeHook(h, h.with(given)); refusal != nil {
		return *refusal
	}
	return created(c.hookJSON(h))
}

// updateHook removes the secret unless the request repeats it. A config replaces the whole of the old one.
func updateHook(c *call, h *Hook) reply {
	given, err := c.decodeObject(hookKeys(schema.optional))
	if err != nil {
		return malformed(err)
	}
	next := *h
	if given["config"] != nil {
		next.Secret, next.ContentType, next.InsecureSSL = "", "form", false
	} else if !c.sim.opts.Quirks.HookPatchKeepsSecret {
		next.Secret = ""
	}
	if refusal := c.storeHook(h, next.with(given)); refusal != nil {
		return *refusal
	}
	return ok(c.hookJSON(h))
}

func configureHook(c *call, h *Hook) reply {
	given, err := c.decodeObject(hookConfigKeys(schema.optional))
	if err != nil {
		return malformed(err)
	}
	if refusal := c.storeHook(h, h.with(object{"config": given})); refusal != nil {
		return *refusal
	}
	return ok(c.hookConfigJSON(h))
}

func (h Hook) with(given object) Hook {
	fields := maps.Clone(given)
	maps.Copy(fields, as[object](given["config"]))
	for key, value := range fields {
		switch key {
		case "url":
			h.URL = as[string](value)
		case "secret":
			h.Secret = as[string](value)
		case "content_type":
			h.ContentType = as[string](value)
		case "insecure_ssl":
			h.InsecureSSL = value == "1"
		case "events":
			h.Events = slices.Sorted(slices.Values(listOf[string](value)))
		case "active":
			h.Active = as[bool](value)
		}
	}
	return h
}

// storeHook refuses a second hook that would send an event to the same URL, and the twenty-first for one event.
func (c *call) storeHook(h *Hook, next Hook) *reply {
	list := c.hookList()
	for _, event := range next.Events {
		others := filtered(list.all, func(other *Hook) bool { return other != h && slices.Contains(other.Events, event) })
		if slices.ContainsFunc(others, func(other *Hook) bool { return other.URL == next.URL }) {
			return new(invalidField("Hook", "config", "Hook already exists"))
		}
		if len(others) >= 20 {
			return new(invalidField("Hook", "events", "The \""+event+"\" event cannot have more than 20 hooks"))
		}
	}
	action := "hook.config_changed"
	next.updated = c.editTime(h.updated)
	switch {
	case h.ID == 0:
		action, next.ID, next.created = "hook.create", c.sim.nextID(), next.updated
		list.all = append(list.all, h)
	case h.Active != next.Active:
		action = "hook.active_changed"
	case !slices.Equal(h.Events, next.Events):
		action = "hook.events_changed"
	}
	*h = next
	c.audit(action, object{"hook_id": h.ID})
	return nil
}

func (c *call) hookConfigJSON(h *Hook) object {
	config := object{"url": h.URL, "content_type": h.ContentType, "insecure_ssl": "0"}
	if h.InsecureSSL {
		config["insecure_ssl"] = "1"
	}
	if c.repo != nil && c.sim.opts.Quirks.InsecureSSLIsNumber {
		config["insecure_ssl"] = parseID(as[string](config["insecure_ssl"]))
	}
	if h.Secret != "" {
		config["secret"] = "********"
	}
	return config
}

func (c *call) hookJSON(h *Hook) object {
	out := object{
		"id": h.ID, "name": "web", "type": "Organization", "active": h.Active, "events": append([]string{}, h.Events...),
		"config": c.hookConfigJSON(h), "created_at": timestamp(h.created), "updated_at": timestamp(h.updated),
	}
	address := c.sim.APIURL + "/orgs/" + c.org.login + "/hooks/" + formatID(h.ID)
	if c.repo != nil {
		address = c.repo.apiURL() + "/hooks/" + formatID(h.ID)
		out["type"], out["test_url"] = "Repository", address+"/test"
		out["last_response"] = object{"code": nil, "status": "unused", "message": nil}
	}
	out["url"], out["ping_url"] = address, address+"/pings"
	return out
}
