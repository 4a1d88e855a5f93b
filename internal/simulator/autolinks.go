package simulator

import (
	"regexp"
	"strings"
)

// An Autolink turns references such as JIRA-12 into links. GitHub sends no event for one, and its API cannot edit one.
type Autolink struct {
	ID                     int64
	KeyPrefix, URLTemplate string
	IsAlphanumeric         bool
}

type autolinks struct{ all []*Autolink }

// Autolinks returns the repository's autolinks, oldest first.
func (r *Repo) Autolinks() []Autolink {
	defer r.sim.reading()()
	return mapped(stateOf[autolinks](r).all, func(a *Autolink) Autolink { return *a })
}

func (r *Repo) recordAutolinks(record recorder) {
	for _, a := range stateOf[autolinks](r).all {
		record("autolinks/"+a.KeyPrefix, object{"url_template": a.URLTemplate, "is_alphanumeric": a.IsAlphanumeric})
	}
}

func (s *Sim) autolinkRoutes() {
	const all, one = "/repos/{owner}/{repo}/autolinks", "/repos/{owner}/{repo}/autolinks/{autolink_id}"
	route := func(spec, level string, handle func(*call, *autolinks) reply) {
		s.route(spec, needs("administration", level), func(c *call) reply {
			if c.org.plan == Free {
				return forbidden("Upgrade to GitHub Team to enable this feature.")
			}
			return handle(c, stateOf[autolinks](c.repo))
		})
	}
	named := func(c *call, state *autolinks) *Autolink {
		return first(state.all, func(a *Autolink) bool { return a.ID == c.id("autolink_id") })
	}
	route("GET "+all, "read", func(_ *call, state *autolinks) reply { return ok(mapped(state.all, (*Autolink).json)) })
	route("POST "+all, "write", createAutolink)
	route("GET "+one, "read", func(c *call, state *autolinks) reply {
		if a := named(c, state); a != nil {
			return ok(a.json())
		}
		return notFound()
	})
	route("DELETE "+one, "write", func(c *call, state *autolinks) reply {
		a := named(c, state)
		if a == nil {
			return notFound()
		}
		state.all = without(state.all, a)
		return noContent()
	})
}

var autolinkPrefix = regexp.MustCompile(`^[\w.+=:/#-]*[A-Za-z_.+=:/#-]$`)

func createAutolink(c *call, state *autolinks) reply {
	in, err := c.decodeObject(keys{
		"key_prefix": aString().required(), "url_template": aString().required(), "is_alphanumeric": aBoolean().or(true),
	})
	if err != nil {
		return malformed(err)
	}
	prefix, template := as[string](in["key_prefix"]), as[string](in["url_template"])
	overlaps := func(a *Autolink) bool {
		return strings.HasPrefix(fold(a.KeyPrefix), fold(prefix)) || strings.HasPrefix(fold(prefix), fold(a.KeyPrefix))
	}
	switch {
	case !autolinkPrefix.MatchString(prefix):
		return invalidField("KeyLink", "key_prefix",
			"key_prefix must only contain letters, numbers, or .-_+=:/#, and must not end with a number")
	case !strings.Contains(template, "<num>"):
		return invalidField("KeyLink", "url_template", "url_template must contain <num>")
	case first(state.all, overlaps) != nil:
		return invalidField("KeyLink", "key_prefix", "key_prefix overlaps one that already exists")
	}
	a := &Autolink{c.sim.nextID(), prefix, template, as[bool](in["is_alphanumeric"])}
	state.all = append(state.all, a)
	return created(a.json())
}

func (a *Autolink) json() object {
	return object{"id": a.ID, "key_prefix": a.KeyPrefix, "url_template": a.URLTemplate, "is_alphanumeric": a.IsAlphanumeric}
}
