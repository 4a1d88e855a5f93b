package safesettings

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/control/protection"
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

// branchReader reads one branch's classic protection.
type branchReader struct {
	*converter
	subject string
	// invalid is set by a value that cannot be read. No guess is made at it.
	invalid bool
}

func (c *converter) rulesetsOf(entry value) []importer.Control {
	branch, classic := entry.Get("name").Text(), entry.Get("protection")
	p := &branchReader{converter: c, subject: fmt.Sprintf("branch %q", branch)}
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
	for _, part := range p.read(classic).Parts() {
		if part.Suffix == "" && len(part.Bypass) > 0 {
			p.check(classic, p.subject, "without enforce_admins, the role admin may bypass the ruleset")
		}
		control, ok := c.Conform("rulesets", importer.At(entry, p.subject), part.Ruleset(name, object{"include": ref}))
		control.Keys, control.Comment, p.invalid = rulesetkind.Tidy(control.Keys), part.Comment, p.invalid || !ok
		controls = append(controls, control)
	}
	if p.invalid {
		c.omit(entry, p.subject, "its whole protection is left out, for the faults listed with it")
		return nil
	}
	return controls
}

func (p *branchReader) read(classic value) protection.Classic {
	p.expect(classic, "required_pull_request_reviews", "required_conversation_resolution",
		"required_status_checks", "enforce_admins",
		"required_linear_history", "required_signatures", "allow_force_pushes", "allow_deletions", "lock_branch", "allow_fork_syncing",
		"restrictions", "block_creations")
	rule := protection.Classic{
		EnforceAdmins:        p.on(classic, "enforce_admins"),
		AllowForcePushes:     p.on(classic, "allow_force_pushes"),
		AllowDeletions:       p.on(classic, "allow_deletions"),
		LinearHistory:        p.on(classic, "required_linear_history"),
		Signatures:           p.on(classic, "required_signatures"),
		Lock:                 p.on(classic, "lock_branch"),
		AllowForkSyncing:     p.on(classic, "allow_fork_syncing"),
		ResolveConversations: p.on(classic, "required_conversation_resolution"),
		BlockCreations:       p.on(classic, "block_creations"),
		Reviews:              p.reviews(classic.Get("required_pull_request_reviews")),
	}
	rule.Checks, rule.StrictChecks = p.statusChecks(classic.Get("required_status_checks"))
	if rule.Reviews == nil && rule.ResolveConversations {
		p.check(classic.Get("required_conversation_resolution"), p.subject,
			"in a ruleset, resolving conversations also requires a pull request")
	}
	if restrictions := classic.Get("restrictions"); p.isSet(restrictions) {
		rule.RestrictPushes, rule.Pushers = true, p.actors(restrictions)
		p.check(restrictions, p.subject,
			"restrictions became an update rule that only admins and those listed may bypass, to push or to merge")
	} else if rule.BlockCreations {
		p.omit(classic.Get("block_creations"), p.subject, "block_creations does nothing without restrictions")
	}
	return rule
}

func (p *branchReader) reviews(reviews value) *protection.Reviews {
	if !p.isSet(reviews) {
		return nil
	}
	p.expect(reviews, "required_approving_review_count", "dismiss_stale_reviews", "require_code_owner_reviews",
		"require_last_push_approval", "dismissal_restrictions", "bypass_pull_request_allowances")
	if dismissal := reviews.Get("dismissal_restrictions"); len(dismissal.Fields()) > 0 {
		p.omit(dismissal, p.subject, "dismissal_restrictions limits who may dismiss a review: "+
			"add dismissal_restriction to the pull_request rule, which takes ids")
	}
	allowances := reviews.Get("bypass_pull_request_allowances")
	read := &protection.Reviews{
		DismissStale: p.on(reviews, "dismiss_stale_reviews"),
		CodeOwners:   p.on(reviews, "require_code_owner_reviews"),
		LastPush:     p.on(reviews, "require_last_push_approval"),
		Exempt:       p.actors(allowances),
	}
	if count := reviews.Get("required_approving_review_count"); !count.IsNull() {
		read.Count = count
	}
	if len(read.Exempt) > 0 {
		p.check(allowances, p.subject, "bypass_pull_request_allowances became the bypass actors of a ruleset of its own")
	}
	return read
}

func (p *branchReader) statusChecks(required value) (checks []any, strict bool) {
	if !p.isSet(required) {
		return nil, false
	}
	p.expect(required, "strict", "contexts", "checks")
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
	strict = p.on(required, "strict")
	if i := slices.IndexFunc(names, isExternal); i >= 0 {
		p.omit(names[i], p.subject,
			"its required checks are set by hand: add them to the ruleset before you delete the classic protection")
		return nil, false
	}
	if len(checks) == 0 && strict {
		p.omit(required.Get("strict"), p.subject, "strict does nothing while no check is required")
	}
	return checks, strict
}

// actors converts lists of users, teams and Apps, which classic protection names as a policy does.
func (p *branchReader) actors(lists value) []any {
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
func (p *branchReader) isSet(section value) bool {
	on, isSwitch := section.Switch()
	return !section.IsNull() && (on || !isSwitch)
}

// expect notes the keys of a map that are not among the known ones.
func (p *branchReader) expect(section value, known ...string) {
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
func (p *branchReader) on(section value, key string) bool {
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
