package oidc

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Import(ctx context.Context, o *importer.Org) {
	read := func(r *importer.Repo) *template {
		target := control.Target{Org: control.Org{Login: o.Login}, Repo: &control.Repo{Name: r.Name}}
		found, err := importer.Get[*template](ctx, o, path(input{Target: target}))
		if o.Failed(err, "OIDC subject", r.Name) {
			return nil
		}
		if found != nil && isTrue(found.UseDefault) {
			found.Keys = nil // GitHub ignores them
		}
		return found
	}
	importer.ReadRepos(o, read, func(all templates) { importSubject(ctx, o, all) })
}

// templates has nil for a repository that could not be read.
type templates = map[*importer.Repo]*template

// follows reports whether a repository's tokens have these keys of the org, which GitHub may show as its own.
func (t *template) follows(keys []string) bool {
	return t != nil && !isTrue(t.UseDefault) && (len(t.Keys) == 0 || slices.Equal(t.Keys, keys))
}

func (t *template) hasImmutableSubject() bool {
	return t != nil && (isTrue(t.Immutable) || strings.Contains(t.Prefix, "@"))
}

// importSubject states the org's template if it has one, or else what most repositories have set for themselves.
func importSubject(ctx context.Context, o *importer.Org, all templates) {
	org, err := importer.Get[template](ctx, o, path(input{Target: control.Target{Org: control.Org{Login: o.Login}}}))
	if !github.IsNotFound(err) && o.Failed(err, "OIDC template", "") {
		return
	}
	followers := o.Where(func(r *importer.Repo) bool {
		return all[r].follows(org.Keys) && (!isTrue(org.Immutable) || all[r].hasImmutableSubject())
	})
	if len(followers) == 0 && slices.Equal(org.Keys, []string{"repo", "context"}) {
		org.Keys = nil // how an org without a template may read
	}
	own := importer.Group(o.Where(func(r *importer.Repo) bool { return all[r] != nil && len(all[r].Keys) > 0 }),
		func(r *importer.Repo) string { return importer.Identity(all[r].Keys) })
	isFlagged := func(r *importer.Repo) bool { return all[r] != nil && isTrue(all[r].Immutable) }

	keys, stated, picked := importer.Object{}, org, followers
	switch {
	case len(org.Keys) > 0:
	case isTrue(org.Immutable):
		picked = o.Where(func(r *importer.Repo) bool { return all[r].hasImmutableSubject() })
	case len(own) > 0:
		keys["level"], picked = string(policy.LevelRepo), own[0]
		someLackIt := slices.ContainsFunc(picked, func(r *importer.Repo) bool { return !isFlagged(r) })
		stated = template{Keys: all[picked[0]].Keys, Immutable: new(!someLackIt)}
	default:
		keys["level"], picked = string(policy.LevelRepo), o.Where(isFlagged)
		stated.Immutable = new(len(picked) > 0)
	}
	if len(stated.Keys) > 0 {
		keys["include_claim_keys"] = stated.Keys
	}
	if isTrue(stated.Immutable) {
		keys["use_immutable_subject"] = true
	}
	if len(stated.Keys) > 0 || isTrue(stated.Immutable) {
		o.Add("oidc", "OIDC subject", o.Selecting(keys, picked))
	}
	noteOtherSubjects(o, all, stated, org, picked)
}

func noteOtherSubjects(o *importer.Org, all templates, stated, org template, picked []*importer.Repo) {
	const subject, why = "OIDC subject", "a policy has one form of subject, and so leaves alone "
	for _, r := range o.Where(func(r *importer.Repo) bool { return all[r] != nil }) {
		selected := slices.Contains(picked, r)
		switch {
		case isTrue(all[r].UseDefault) || selected && len(stated.Keys) > 0:
		case len(all[r].Keys) > 0:
			o.Miss(importer.Omitted, subject, r.Name, why+"the keys "+strings.Join(all[r].Keys, ", "))
		default:
			o.Miss(importer.Omitted, subject, r.Name, why+"the opt-in to the organization's template")
		}
		if isTrue(all[r].Immutable) && !isTrue(org.Immutable) && !(selected && isTrue(stated.Immutable)) {
			o.Miss(importer.Omitted, subject, r.Name, why+"use_immutable_subject")
		}
	}
}
