package oidc

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	holdOwnKeys = "The repository had claim keys of its own before this control reached it, and cloud roles may trust them."
	holdCopy    = "The repository shows the organization's claim keys, " +
		"and GitHub does not say whether they are a copy of its own. " +
		"A copy is replaced only on apply; otherwise the repository follows the organization's template."
)

// repo is a repository's template, beside the org's format before and after the org's own change.
type repo struct {
	template
	org, plannedOrg format
}

func newRepo(s input, found template) repo {
	if isTrue(found.UseDefault) {
		found.Keys = nil // GitHub ignores them
	}
	return repo{template: found, org: s.OrgMemory.Current, plannedOrg: s.OrgMemory.Planned}
}

// mayShowOrgKeys reports whether the keys shown could be the org's rather than the repository's own.
func (r repo) mayShowOrgKeys() bool { return len(r.Keys) > 0 && slices.Equal(r.Keys, r.org.keys()) }

// current is the format of the repository's tokens today.
func (r repo) current() format {
	f := format{Keys: r.Keys, Immutable: isTrue(r.Immutable), Unregistered: r.org.Unregistered}
	if r.optsIn() {
		f.Keys = r.org.Keys
	}
	switch {
	case strings.HasPrefix(r.Prefix, "repo:"): // the flag can read false while subjects are immutable
		f.Immutable = f.Immutable || strings.Contains(r.Prefix, "@")
	case r.Immutable == nil:
		f.Immutable = r.org.Immutable
	}
	return f
}

// inherited is the format once the org's change is made, if the repository is left alone. What
// could be the org's value is taken to follow it: better one subject too many in a plan than too few.
func (r repo) inherited() format {
	f := r.current()
	f.Unregistered = r.plannedOrg.Unregistered
	if r.optsIn() || r.mayShowOrgKeys() {
		f.Keys = r.plannedOrg.Keys
	}
	if f.Immutable == r.org.Immutable {
		f.Immutable = r.plannedOrg.Immutable
	}
	return f
}

// unchanged is the body that leaves the repository as it is. GitHub may reset what a body leaves
// out, and pins what it states, so this states only what is not inherited.
func (r repo) unchanged() template {
	body := template{UseDefault: r.UseDefault}
	if !slices.Equal(r.Keys, r.org.Keys) {
		body.Keys = r.Keys
	}
	if isTrue(r.Immutable) || r.org.Immutable && !r.current().Immutable {
		body.Immutable = r.Immutable
	}
	return body
}

// diffUnselected shows what the org's change does to a repository that is not selected.
func diffUnselected(s input, found template) diffResult {
	r := newRepo(s, found)
	return diffResult{Skip: true, OIDCSubject: subjectChange(s.Target, r.Prefix, r.current(), r.inherited())}
}

// repoPlan gathers the one change that a selected repository needs.
type repoPlan struct {
	repo
	diffResult
	change        plan.Change
	before, after template
	result        format
}

func diffRepo(s input, found template) diffResult {
	r := newRepo(s, found)
	p := repoPlan{repo: r, before: r.unchanged(), after: r.unchanged(), result: r.inherited()}
	p.Memory = s.Memory
	if s.Spec.IncludeClaimKeys != nil {
		p.planKeys(s.Spec.IncludeClaimKeys, s.Spec.Level, s.Mode)
	}
	if s.Spec.UseImmutableSubject != nil {
		p.planImmutable(*s.Spec.UseImmutableSubject)
	}
	p.OIDCSubject = subjectChange(s.Target, r.Prefix, r.current(), p.result)
	if p.change.Diff == nil {
		return p.diffResult
	}
	p.change.Action, p.change.Before, p.change.After = plan.Update, control.JSON(p.before), control.JSON(p.after)
	p.change.Warnings = warnings("the repository", r.current(), p.result)
	rate(&p.change, r.current(), p.result)
	if s.OrgMemory.orgGoesFirst(s.Spec.Level) {
		p.change.Order = plan.AfterOrg
	}
	p.Changes = []plan.Change{p.change}
	return p.diffResult
}

func (p *repoPlan) planKeys(want []string, level policy.Level, mode policy.Mode) {
	p.result.Keys = want
	p.Memory.Follows = p.optsIn() || p.Memory.Follows && p.mayShowOrgKeys()
	own := p.Keys
	if p.Memory.Follows {
		own = nil
	}
	var wantOwn []string
	if level == policy.LevelRepo {
		wantOwn = want
		p.after.Keys = want
	}

	if isTrue(p.UseDefault) {
		p.after.UseDefault = new(false)
		p.change.Diff = append(p.change.Diff, plan.Difference{Path: "use_default", Before: true, After: false})
	}
	// Showing the wanted keys is enough, whether they are the repository's own or the org's.
	differs := !slices.Equal(p.Keys, want) && !slices.Equal(own, wantOwn)
	if differs {
		p.after.Keys = wantOwn
		p.change.Diff = append(p.change.Diff, keysDifference(own, wantOwn))
	}

	switch {
	case !differs || len(own) == 0:
		// A control that only reports has not reached the repository yet.
		p.Memory.Governed = p.Memory.Governed || mode.Writes()
	case p.Memory.Governed: // a plain repair
	case p.mayShowOrgKeys():
		p.change.Hold = holdCopy
	default:
		p.change.Hold = holdOwnKeys
	}
}

func (p *repoPlan) planImmutable(want bool) {
	is := p.current().Immutable
	switch {
	case p.Immutable == nil && p.Prefix == "" && want && !p.plannedOrg.Immutable:
		p.unsupported(lacksImmutable)
		return
	case is && !want && !isTrue(p.Immutable) && !p.org.Immutable:
		p.unsupported("GitHub gives this repository immutable OIDC subjects whatever its settings, as it does once one is created, " +
			"renamed or transferred. Leave it out of the control's repos, or remove use_immutable_subject: false.")
		return
	}
	// A flag that reads as the opposite may stand against the org's. Beside a change of keys it is
	// always set, so that the change that someone approves is the same after the org's.
	opposed := p.Immutable != nil && *p.Immutable != want
	switch {
	case opposed && p.change.Diff != nil, is != want && (opposed || p.result.Immutable != want):
		p.before.Immutable, p.after.Immutable = new(!want), &want
		p.change.Diff = append(p.change.Diff, plan.Difference{Path: immutablePath, Before: !want, After: want})
	case p.Immutable != nil && !opposed && want != p.plannedOrg.Immutable:
		p.after.Immutable = &want
	}
	p.result.Immutable = want
}

func (p *repoPlan) unsupported(message string) {
	p.Findings = append(p.Findings, plan.Finding{Status: plan.Unsupported, Message: message})
}
