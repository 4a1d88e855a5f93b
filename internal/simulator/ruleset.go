package simulator

import (
	"encoding/json"
	"maps"
	"slices"
	"time"
)

const (
	maxRulesets  = 75
	versionsKept = 200
)

// rulesets are those of one org or one repository.
type rulesets struct{ all []*ruleset }

type ruleset struct {
	id       int64
	org      *Org // the source, unless repo is
	repo     *Repo
	created  time.Time
	versions []rulesetVersion // oldest first
}

// A rulesetVersion is never changed once it is stored.
type rulesetVersion struct {
	id      int64
	at      time.Time
	updated time.Time // what the ruleset gives as the time of its last change
	actor   *account
	state   object // name, target, enforcement, conditions, rules and bypass_actors
}

func (r *ruleset) latest() rulesetVersion { return r.versions[len(r.versions)-1] }
func (r *ruleset) name() string           { return as[string](r.latest().state["name"]) }

func (r *ruleset) source() (kind, name string) {
	if r.repo != nil {
		return "Repository", r.repo.fullName()
	}
	return kindOrg, r.org.login
}

func (r *ruleset) summaryJSON(v rulesetVersion) object {
	s, id := r.org.sim, formatID(r.id)
	kind, source := r.source()
	self, page := s.APIURL+"/orgs/"+source+"/rulesets/"+id, s.URL+"/organizations/"+source+"/settings/rules/"+id
	if r.repo != nil {
		self, page = r.repo.apiURL()+"/rulesets/"+id, r.repo.webURL()+"/rules/"+id
	}
	return object{
		"id": r.id, "node_id": nodeID("RRS", r.id), "source_type": kind, "source": source,
		"name": v.state["name"], "target": v.state["target"], "enforcement": v.state["enforcement"],
		"created_at": preciseTimestamp(r.created), "updated_at": preciseTimestamp(v.updated),
		"_links": object{"self": object{"href": self}, "html": object{"href": page}},
	}
}

func preciseTimestamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }

func (r *ruleset) json(v rulesetVersion) object {
	return merged(v.state, r.summaryJSON(v), object{"rules": r.rulesJSON(v)})
}

// rulesJSON adds what GitHub makes up when it is asked, and so also shows on rulesets that nobody touched.
func (r *ruleset) rulesJSON(v rulesetVersion) []object {
	quirks := r.org.sim.opts.Quirks
	return mapped(listOf[object](v.state["rules"]), func(rule object) object {
		ruleType := as[string](rule["type"])
		fills := merged(quirks.NewRuleDefaults[ruleType])
		if ruleType == "pull_request" && quirks.FillsDismissalRestriction {
			fills["dismissal_restriction"] = object{"enabled": false, "allowed_actors": []any{}}
		}
		if isMetadataRule(ruleType) && quirks.PatternNameIsEmpty {
			fills["name"] = ""
		}
		parameters := merged(fills, as[object](rule["parameters"]))
		if reviewers := listOf[object](parameters["required_reviewers"]); len(reviewers) > 0 && !quirks.ReviewerIDIsNumber {
			parameters["required_reviewers"] = mapped(reviewers, withReviewerIDAsString)
		}
		if len(parameters) == 0 || quirks.UpdateRuleHasNoParameters && parameters["update_allows_fetch_and_merge"] == false {
			return object{"type": ruleType}
		}
		return object{"type": ruleType, "parameters": parameters}
	})
}

func withReviewerIDAsString(required object) object {
	reviewer := as[object](required["reviewer"])
	return merged(required, object{"reviewer": merged(reviewer, object{"id": formatID(asID(reviewer["id"]))})})
}

// hasStringIDs says whether GitHub shows the version with ids that its description calls integers.
func (r *ruleset) hasStringIDs(v rulesetVersion) bool {
	hasReviewers := func(rule object) bool {
		return len(as[[]any](as[object](rule["parameters"])["required_reviewers"])) > 0
	}
	return !r.org.sim.opts.Quirks.ReviewerIDIsNumber && slices.ContainsFunc(listOf[object](v.state["rules"]), hasReviewers)
}

// A Ruleset is a copy of a stored ruleset.
type Ruleset struct {
	ID           int64          `json:"id"`
	Name         string         `json:"name"`
	Target       string         `json:"target"`
	Enforcement  string         `json:"enforcement"`
	Conditions   map[string]any `json:"conditions,omitempty"`
	Rules        []Rule         `json:"rules"`
	BypassActors []BypassActor  `json:"bypass_actors"`
	Path         string         `json:"-"` // of its route, for Person.Put and Person.Delete
}

// A Rule is one rule of a Ruleset. Its numbers are float64.
type Rule struct {
	Type       string         `json:"type"`
	Parameters map[string]any `json:"parameters,omitempty"`
}

// A BypassActor is one who may bypass a Ruleset.
type BypassActor struct {
	ID   int64  `json:"actor_id,omitempty"`
	Type string `json:"actor_type"`
	Mode string `json:"bypass_mode"`
}

// Rule returns the rule of this type, or the zero Rule.
func (r Ruleset) Rule(ruleType string) Rule {
	return first(r.Rules, func(rule Rule) bool { return rule.Type == ruleType })
}

// Rulesets returns the org's own rulesets, oldest first.
func (o *Org) Rulesets() []Ruleset {
	defer o.sim.reading()()
	return mapped(stateOf[rulesets](o).all, (*ruleset).export)
}

// Rulesets returns the repository's own rulesets, oldest first.
func (r *Repo) Rulesets() []Ruleset {
	defer r.sim.reading()()
	return mapped(stateOf[rulesets](r).all, (*ruleset).export)
}

// Ruleset returns the org's ruleset of this name. When there is none, its ID is 0.
func (o *Org) Ruleset(name string) Ruleset { return rulesetNamed(o.Rulesets(), name) }

// Ruleset returns the repository's own ruleset of this name. When there is none, its ID is 0.
func (r *Repo) Ruleset(name string) Ruleset { return rulesetNamed(r.Rulesets(), name) }

func rulesetNamed(all []Ruleset, name string) Ruleset {
	return first(all, func(r Ruleset) bool { return r.Name == name })
}

func (r *ruleset) export() Ruleset {
	_, source := r.source()
	out := Ruleset{Path: "/orgs/" + source + "/rulesets/" + formatID(r.id)}
	if r.repo != nil {
		out.Path = "/repos/" + source + "/rulesets/" + formatID(r.id)
	}
	_ = json.Unmarshal(mustJSON(r.json(r.latest())), &out)
	return out
}

func (o *Org) recordRulesets(record recorder)  { stateOf[rulesets](o).record(record) }
func (r *Repo) recordRulesets(record recorder) { stateOf[rulesets](r).record(record) }

func (rs *rulesets) record(record recorder) {
	for _, r := range rs.all {
		state := maps.Clone(r.latest().state)
		for _, unordered := range []string{"rules", "bypass_actors"} {
			state[unordered] = inFixedOrder(state[unordered])
		}
		state["id"] = r.id
		record("rulesets/"+r.name(), state)
	}
}

// inFixedOrder sorts a list whose order means nothing.
func inFixedOrder(list any) []json.RawMessage {
	items := mapped(as[[]any](list), func(item any) string { return string(mustJSON(item)) })
	slices.Sort(items)
	return mapped(items, func(item string) json.RawMessage { return []byte(item) })
}
