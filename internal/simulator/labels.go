package simulator

import (
	"net/url"
	"regexp"
)

// A Label is one of a repository's labels. A new repository has none.
type Label struct {
	ID                       int64
	Name, Color, Description string
}

type repoLabels struct{ all []*Label }

// Labels returns the repository's labels, oldest first.
func (r *Repo) Labels() []Label {
	defer r.sim.reading()()
	return mapped(stateOf[repoLabels](r).all, func(l *Label) Label { return *l })
}

func (r *Repo) recordLabels(record recorder) {
	for _, l := range stateOf[repoLabels](r).all {
		record("labels/"+l.Name, object{"color": l.Color, "description": l.Description})
	}
}

func (r *Repo) label(name string) *Label {
	return first(stateOf[repoLabels](r).all, func(l *Label) bool {
		return l.Name == name || !r.sim.opts.Quirks.LabelNamesMindCase && fold(l.Name) == fold(name)
	})
}

func (s *Sim) labelRoutes() {
	const all, one = "/repos/{owner}/{repo}/labels", "/repos/{owner}/{repo}/labels/{name}"
	withLabel := func(handle func(*call, *Label) reply) func(*call) reply {
		return func(c *call) reply {
			if l := c.repo.label(c.param("name")); l != nil {
				return handle(c, l)
			}
			return notFound()
		}
	}
	s.route("GET "+all, needs("issues", "read"), func(c *call) reply {
		return ok(page(c, stateOf[repoLabels](c.repo).all, c.repo.labelJSON))
	})
	s.route("POST "+all, needs("issues", "write"), createLabel)
	s.route("GET "+one, needs("issues", "read"), withLabel(func(c *call, l *Label) reply { return ok(c.repo.labelJSON(l)) }))
	s.route("PATCH "+one, needs("issues", "write"), withLabel(updateLabel))
	s.route("DELETE "+one, needs("issues", "write"), withLabel(func(c *call, l *Label) reply {
		state := stateOf[repoLabels](c.repo)
		state.all = without(state.all, l)
		c.emit("label", "deleted", object{"label": c.repo.labelJSON(l)})
		return noContent()
	}))
}

var hexColor = regexp.MustCompile(`^[[:xdigit:]]{6}$`)

func aColor() schema {
	return aString().such(func(v any) bool { return hexColor.MatchString(v.(string)) }, "is not a color")
}

func createLabel(c *call) reply {
	in, err := c.decodeObject(keys{
		"name": textUpTo(50).notBlank().required(), "color": aColor().or("ededed"), "description": textUpTo(100).optional(),
	})
	if err != nil {
		return malformed(err)
	}
	if c.repo.label(as[string](in["name"])) != nil {
		return invalidField("Label", "name", "already exists")
	}
	l := &Label{c.sim.nextID(), as[string](in["name"]), as[string](in["color"]), as[string](in["description"])}
	state := stateOf[repoLabels](c.repo)
	state.all = append(state.all, l)
	c.emit("label", "created", object{"label": c.repo.labelJSON(l)})
	return created(c.repo.labelJSON(l))
}

func updateLabel(c *call, l *Label) reply {
	in, err := c.decodeObject(keys{
		"new_name": textUpTo(50).notBlank().or(l.Name), "color": aColor().or(l.Color), "description": textUpTo(100).or(l.Description),
	})
	if err != nil {
		return malformed(err)
	}
	if other := c.repo.label(as[string](in["new_name"])); other != nil && other != l {
		return invalidField("Label", "name", "already exists")
	}
	changes := object{}
	set := func(name string, field *string, value any) {
		if *field != value {
			changes[name], *field = object{"from": *field}, as[string](value)
		}
	}
	set("name", &l.Name, in["new_name"])
	set("color", &l.Color, in["color"])
	set("description", &l.Description, in["description"])
	if len(changes) > 0 {
		c.emit("label", "edited", object{"label": c.repo.labelJSON(l), "changes": changes})
	}
	return ok(c.repo.labelJSON(l))
}

func (r *Repo) labelJSON(l *Label) object {
	return object{
		"id": l.ID, "node_id": nodeID("LA", l.ID), "url": r.apiURL() + "/labels/" + url.PathEscape(l.Name), "name": l.Name,
		"color": l.Color, "description": orNull(l.Description), "default": false, "archived_at": nil, "archived_by": nil,
	}
}
