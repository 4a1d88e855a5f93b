package live

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const templatePath = "/actions/oidc/customization/sub"

// template is the OIDC subject of an org or a repository.
type template struct {
	UseDefault bool     `json:"use_default"`
	Keys       []string `json:"include_claim_keys"`
	Immutable  bool     `json:"use_immutable_subject"`
	Prefix     string   `json:"sub_claim_prefix"`
}

func (m *Import) readRepoTemplate(ctx context.Context, path, repo string) *template {
	found, err := get[*template](ctx, m, path+templatePath)
	if m.failed(err, "OIDC subject", repo) {
		return nil
	}
	if found != nil && found.UseDefault {
		found.Keys = nil // GitHub ignores them
	}
	return found
}

// follows reports whether a repository's tokens have these keys of the org, which GitHub may show as its own.
func (t *template) follows(keys []string) bool {
	return t != nil && !t.UseDefault && (len(t.Keys) == 0 || slices.Equal(t.Keys, keys))
}

func (t *template) isImmutable() bool {
	return t != nil && (t.Immutable || strings.Contains(t.Prefix, "@"))
}

// addOIDC states the org's template if it has one, or else what most repositories have set for themselves.
func (m *Import) addOIDC(ctx context.Context) {
	org, err := get[template](ctx, m, m.path(templatePath))
	if !github.IsNotFound(err) && m.failed(err, "OIDC template", "") {
		return
	}
	followers := m.where(func(r *repo) bool { return r.oidc.follows(org.Keys) && (!org.Immutable || r.oidc.isImmutable()) })
	if len(followers) == 0 && slices.Equal(org.Keys, []string{"repo", "context"}) {
		org.Keys = nil // how an org without a template may read
	}
	own := importer.Group(m.where(func(r *repo) bool { return r.oidc != nil && len(r.oidc.Keys) > 0 }),
		func(r *repo) string { return importer.Identity(r.oidc.Keys) })
	isFlagged := func(r *repo) bool { return r.oidc != nil && r.oidc.Immutable }

	keys, stated, picked := object{}, org, followers
	switch {
	case len(org.Keys) > 0:
	case org.Immutable:
		picked = m.where(func(r *repo) bool { return r.oidc.isImmutable() })
	case len(own) > 0:
		keys["level"], picked = string(policy.LevelRepo), own[0]
		stated = template{Keys: picked[0].oidc.Keys, Immutable: !slices.ContainsFunc(picked, func(r *repo) bool { return !isFlagged(r) })}
	default:
		keys["level"], picked = string(policy.LevelRepo), m.where(isFlagged)
		stated.Immutable = len(picked) > 0
	}
	if len(stated.Keys) > 0 {
		keys["include_claim_keys"] = stated.Keys
	}
	if stated.Immutable {
		keys["use_immutable_subject"] = true
	}
	if len(stated.Keys) > 0 || stated.Immutable {
		m.add("oidc", "OIDC subject", m.selecting(keys, picked))
	}
	m.noteOtherSubjects(stated, org, picked)
}

func (m *Import) noteOtherSubjects(stated, org template, picked []*repo) {
	const subject, why = "OIDC subject", "a policy has one form of subject, and so leaves alone "
	for _, r := range m.where(func(r *repo) bool { return r.oidc != nil }) {
		selected := slices.Contains(picked, r)
		switch {
		case r.oidc.UseDefault || selected && len(stated.Keys) > 0:
		case len(r.oidc.Keys) > 0:
			m.miss(importer.Omitted, subject, r.Name, why+"the keys "+strings.Join(r.oidc.Keys, ", "))
		default:
			m.miss(importer.Omitted, subject, r.Name, why+"the opt-in to the organization's template")
		}
		if r.oidc.Immutable && !org.Immutable && !(selected && stated.Immutable) {
			m.miss(importer.Omitted, subject, r.Name, why+"use_immutable_subject")
		}
	}
}
