package safesettings

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	rulesetkind "github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/policy"
)

// addBranches turns classic branch protection into rulesets.
func (c *converter) addBranches() {
	for _, branch := range c.entryNames("branches", c.layers()) {
		says := func(l *layer) value { return l.entry("branches", branch) }
		var variants []variant
		for _, part := range c.repoGroups(says) {
			if entry := part.merged(says); entry != nil {
				for _, control := range c.rulesetsOf(entry) {
					variants = append(variants, variant{control, part.repos, part.owner(says)})
				}
			}
		}
		for _, v := range c.inPolicyTerms(joined(variants)) {
			// An org holds few rulesets, so what one repository has stays with it.
			if v.owner.isRepo {
				v.Keys = maps.Clone(v.Keys)
				v.Keys["level"] = string(policy.LevelRepo)
			}
			v.Keys["name"] = c.nameBeside(v.Name())
			c.add(v)
		}
	}
}

// nameBeside keeps a new ruleset from taking the name of one that safe-settings has made, which it would replace.
func (c *converter) nameBeside(name string) string {
	for _, l := range c.layers() {
		for _, entry := range l.root.Get("rulesets").List() {
			if strings.EqualFold(entry.Get("name").Text(), name) {
				return c.nameBeside(name + "-protection")
			}
		}
	}
	return name
}

// protection reads one branch's classic protection.
type protection struct {
	*converter
	subject string
	// invalid is set by a value that cannot be read. No guess is made at it.
	invalid bool
}

// part is some of a branch's rules, and who may bypass them. A bypass covers a whole ruleset, whereas classic
// protection exempts people rule by rule.
type part struct {
	suffix, comment string
	rules, bypass   []any
}

func (c *converter) rulesetsOf(entry value) []importer.Control {
	branch, classic := entry.Get("name").Text(), entry.Get("protection")
	p := &protection{converter: c, subject: fmt.Sprintf("branch %q", branch)}
	p.expect(entry, "name", "protection")
	switch {
	case classic == nil:
		return nil
	case classic.IsNull() || classic.IsMap() && len(classic.Items) == 0:
		c.omit(classic, p.subject, "this removes its classic protection, which Plumbline leaves alone")
		return nil
	}
	name, ref := branch, "refs/heads/"+branch
	if branch == "default" {
		name, ref = "default-branch", "~DEFAULT_BRANCH"
	}
	var controls []importer.Control
	for _, part := range p.parts(classic) {
		if len(part.rules) == 0 {
			continue
		}
		control, ok := c.Conform("rulesets", importer.At(entry, p.subject), object{
			"name": name + part.suffix, "conditions": object{"ref_name": object{"include": ref}},
			"rules": part.rules, "bypass_actors": part.bypass,
		})
		control.Keys, control.Comment, p.invalid = rulesetkind.Tidy(control.Keys), part.comment, p.invalid || !ok
		controls = append(controls, control)
	}
	if p.invalid {
		c.omit(entry, p.subject, "its whole protection is left out, for the faults listed with it")
		return nil
	}
	return controls
}

func (p *protection) parts(classic value) []part {
	p.expect(classic, "required_pull_request_reviews", "required_conversation_resolution",
		"required_status_checks", "enforce_admins",
		"required_linear_history", "required_signatures", "allow_force_pushes", "allow_deletions", "lock_branch", "allow_fork_syncing",
		"restrictions", "block_creations")
	admins := []any{object{"role": "admin"}}
	var main part
	history := part{suffix: "-history", comment: "These bind admins too, as they did in classic protection."}
	if !p.on(classic, "allow_force_pushes") {
		history.rules = append(history.rules, rule("non_fast_forward", nil))
	}
	if !p.on(classic, "allow_deletions") {
		history.rules = append(history.rules, rule("deletion", nil))
	}
	if p.on(classic, "enforce_admins") {
		main.rules, history.rules = history.rules, nil
	} else {
		main.bypass = admins
	}
	for _, name := range []string{"required_linear_history", "required_signatures"} {
		if p.on(classic, name) {
			main.rules = append(main.rules, rule(name, nil))
		}
	}
	if p.on(classic, "lock_branch") {
		main.rules = append(main.rules, rule("update", object{"update_allows_fetch_and_merge": p.on(classic, "allow_fork_syncing")}))
	}
	main.rules = append(main.rules, p.statusChecks(classic.Get("required_status_checks"))...)

	reviews := part{suffix: "-reviews", comment: "Apart, since those who may skip a pull request may skip nothing else."}
	allowances := classic.Get("required_pull_request_reviews").Get("bypass_pull_request_allowances")
	if exempt := p.actors(allowances); len(exempt) > 0 {
		reviews.rules, reviews.bypass = p.pullRequest(classic), slices.Concat(main.bypass, exempt)
		p.check(allowances, p.subject, "bypass_pull_request_allowances became the bypass actors of a ruleset of its own")
	} else {
		main.rules = append(main.rules, p.pullRequest(classic)...)
	}

	pushes := part{suffix: "-pushes", comment: "Only those who bypass this may push or merge."}
	if restrictions := classic.Get("restrictions"); p.isSet(restrictions) {
		pushes.rules, pushes.bypass = []any{rule("update", nil)}, slices.Concat(admins, p.actors(restrictions))
		if p.on(classic, "block_creations") {
			pushes.rules = append(pushes.rules, rule("creation", nil))
		}
		p.check(restrictions, p.subject,
			"restrictions became an update rule that only admins and those listed may bypass, to push or to merge")
	} else if p.on(classic, "block_creations") {
		p.omit(classic.Get("block_creations"), p.subject, "block_creations does nothing without restrictions")
	}
	if len(main.bypass) > 0 && len(main.rules) > 0 {
		p.check(classic, p.subject, "without enforce_admins, the role admin may bypass the ruleset")
	}
	return []part{main, history, reviews, pushes}
}

func rule(ruleType string, parameters object) object {
	return object{"type": ruleType, "parameters": parameters}
}

func (p *protection) pullRequest(classic value) []any {
	reviews, resolution := classic.Get("required_pull_request_reviews"), p.on(classic, "required_conversation_resolution")
	if !p.isSet(reviews) {
		if !resolution {
			return nil
		}
		p.check(classic.Get("required_conversation_resolution"), p.subject,
			"in a ruleset, resolving conversations also requires a pull request")
	}
	p.expect(reviews, "required_approving_review_count", "dismiss_stale_reviews", "require_code_owner_reviews",
		"require_last_push_approval", "dismissal_restrictions", "bypass_pull_request_allowances")
	if dismissal := reviews.Get("dismissal_restrictions"); len(dismissal.Fields()) > 0 {
		p.omit(dismissal, p.subject, "dismissal_restrictions limits who may dismiss a review: "+
			"add dismissal_restriction to the pull_request rule, which takes ids")
	}
	parameters := object{
		"dismiss_stale_reviews_on_push":     p.on(reviews, "dismiss_stale_reviews"),
		"require_code_owner_review":         p.on(reviews, "require_code_owner_reviews"),
		"require_last_push_approval":        p.on(reviews, "require_last_push_approval"),
		"required_review_thread_resolution": resolution,
	}
	if count := reviews.Get("required_approving_review_count"); !count.IsNull() {
		parameters[count.Key] = count
	}
	return []any{rule("pull_request", parameters)}
}

func (p *protection) statusChecks(required value) []any {
	if !p.isSet(required) {
		return nil
	}
	p.expect(required, "strict", "contexts", "checks")
	var checks []any
	var names []value
	for _, check := range required.Get("checks").List() {
		p.expect(check, "context", "app_id")
		entry := object{"context": check.Get("context")}
		if app := check.Get("app_id"); app.Text() != "-1" { // any App
			entry["integration_id"] = app
		}
		checks, names = append(checks, entry), append(names, check.Get("context"))
	}
	for _, context := range required.Get("contexts").List() {
		if !slices.ContainsFunc(names, func(name value) bool { return name.Text() == context.Text() }) {
			checks, names = append(checks, object{"context": context}), append(names, context)
		}
	}
	strict := p.on(required, "strict")
	if i := slices.IndexFunc(names, isExternal); i >= 0 {
		p.omit(names[i], p.subject,
			"its required checks are set by hand: add them to the ruleset before you delete the classic protection")
		return nil
	}
	if len(checks) == 0 {
		if strict {
			p.omit(required.Get("strict"), p.subject, "strict does nothing while no check is required")
		}
		return nil
	}
	parameters := object{"strict_required_status_checks_policy": strict, "required_status_checks": checks}
	return []any{rule("required_status_checks", parameters)}
}

// actors converts lists of users, teams and Apps, which classic protection names as a policy does.
func (p *protection) actors(lists value) []any {
	p.expect(lists, "users", "teams", "apps")
	var actors []any
	for _, kind := range []string{"user", "team", "app"} {
		for _, name := range lists.Get(kind + "s").List() {
			actors = append(actors, object{kind: name})
		}
	}
	return actors
}

// isSet reports whether a section of the protection is in force. People turn one off with null or with false.
func (p *protection) isSet(section value) bool {
	on, isSwitch := section.Switch()
	return !section.IsNull() && (on || !isSwitch)
}

// expect notes the keys of a map that are not among the known ones.
func (p *protection) expect(section value, known ...string) {
	if p.isSet(section) && !section.IsMap() {
		p.invalid = true
		p.omit(section, p.subject, "this must be a map, with keys such as %s", known[0])
	}
	for _, field := range section.Fields() {
		if !slices.Contains(known, field.Key) {
			p.omit(field, p.subject, "%q is no key of classic protection here", field.Key)
		}
	}
}

// on reads a switch, which is off unless it is stated. One copied from GitHub's answers is under enabled.
func (p *protection) on(section value, key string) bool {
	stated := section.Get(key)
	if enabled := stated.Get("enabled"); enabled != nil {
		stated = enabled
	}
	on, isSwitch := stated.Switch()
	if !isSwitch && !stated.IsNull() {
		p.invalid = true
		p.omit(stated, p.subject, "%s must be true or false", key)
	}
	return on
}
